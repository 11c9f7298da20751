"""Lets the CDS Hooks clients that run in a browser call from the origins in PATHWISE_CDS_HOOKS_ORIGINS."""

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from service.access.tokens import is_cds_hooks
from service.http.paths import route_path


class CdsHooksCors:
    """It runs before authentication, since a preflight has no token. No other route is opened to other origins."""

    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        self.app = app
        self.with_cors = CORSMiddleware(
            app,
            allow_origins=origins,
            allow_methods=("GET", "POST"),
            allow_headers=("*",),
            expose_headers=("X-Request-ID",),
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_hook = scope["type"] == "http" and is_cds_hooks(route_path(scope))
        await (self.with_cors if is_hook else self.app)(scope, receive, send)
