"""Gives each request an id, logs and counts it, and turns an unhandled exception into an error response."""

import asyncio
import re
import time
from http import HTTPMethod

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pathwise import logs
from pathwise.db.schema import new_id
from pathwise.errors import UnavailableError
from service.http.paths import route_path
from service.middleware.refusals import refusal_response

log = structlog.get_logger()

USABLE_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
METHODS = frozenset(HTTPMethod)


class AccessLog:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started, status = time.perf_counter(), 0
        request_id = _request_id(scope)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id.encode())]
            await send(message)

        token = logs.request_id.set(request_id)
        try:
            await self.app(scope, receive, send_with_id)
        except asyncio.CancelledError:  # the server does this only when its grace time for stopping is over
            if not status:
                await refusal_response(route_path(scope), _shutting_down())(scope, receive, send_with_id)
        except Exception as error:
            response = refusal_response(route_path(scope), error)
            if response.status_code >= 500:
                log.error("request failed", exc_info=error)
            if not status:  # otherwise the server cuts the unfinished answer off, which the client can see
                await response(scope, receive, send_with_id)
        finally:
            _report(scope, status, time.perf_counter() - started)
            logs.request_id.reset(token)
        return None


def _shutting_down() -> UnavailableError:
    return UnavailableError(
        "shutting_down",
        "The server is stopping, and this request did not finish in time (PATHWISE_SHUTDOWN_GRACE_SECONDS). "
        "Send it again. If it changes something, check first whether it took effect.",
    )


def _request_id(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and USABLE_ID.fullmatch(value):
            return str(value.decode())
    return new_id()


def _report(scope: Scope, status: int, seconds: float) -> None:
    """Log and count a request by its route's template, since the URL itself could hold a patient's data."""
    route = getattr(scope.get("route"), "path", "unrouted")
    method = scope["method"] if scope["method"] in METHODS else "other"
    caller, client = scope.get("caller"), scope.get("client")
    scope["app"].state["metrics"].count_request(method, route, status, seconds)
    log.info(
        "request",
        method=method,
        route=route,
        status=status,
        ms=round(seconds * 1000, 2),
        key_id=caller and caller.key_id,
        client=client and client[0],
    )
