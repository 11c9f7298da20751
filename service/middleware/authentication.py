"""Refuses a request with no valid key or token before its body is read. Only the paths listed here are open."""

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from pathwise.db import audit
from pathwise.errors import PathwiseError
from service.access.callers import Caller, no_key
from service.access.keyring import sign_in
from service.fhir.capabilities import OPERATION
from service.http.paths import route_path
from service.middleware.refusals import refusal_response

OPEN_PATHS = frozenset({"/health", "/ready", "/docs", "/openapi.json", "/", "/favicon.ico", "/ui"})
# A FHIR client reads these before it signs in.
OPEN_PATHS |= {"/fhir/metadata", f"/fhir/{OPERATION}"}
# The pages under /ui check their own session.
OPEN_PREFIXES = ("/static-offline-docs/", "/ui/")


class Authentication:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not is_open(route_path(scope)):
            try:
                scope["caller"] = caller = await _identify(scope)
            except PathwiseError as error:
                return await refusal_response(route_path(scope), error)(scope, receive, send)
            if caller.subject:
                earlier = audit.token_subject.set(caller.subject)
                try:
                    return await self.app(scope, receive, send)
                finally:
                    audit.token_subject.reset(earlier)
        return await self.app(scope, receive, send)


def is_open(path: str) -> bool:
    return path in OPEN_PATHS or path.startswith(OPEN_PREFIXES)


async def _identify(scope: Scope) -> Caller:
    authorization, project = b"", None
    for name, value in scope["headers"]:
        if name == b"authorization" and not authorization.lower().startswith(b"bearer "):
            authorization = value
        elif name == b"pathwise-project":
            project = value
    scheme, _, secret = authorization.partition(b" ")
    if scheme.lower() != b"bearer":
        raise no_key()
    caller = await sign_in(HTTPConnection(scope), secret.decode(errors="replace"), path=route_path(scope))
    return caller if project is None else caller.working_in(project.decode(errors="replace"))
