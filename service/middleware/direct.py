"""Takes a prediction straight to its route. FastAPI's router and dependency solver cost more than scoring a record."""

from collections.abc import Awaitable, Callable, Mapping

from fastapi import Request, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from service.http.paths import route_path
from service.middleware.refusals import REFUSALS, refusal_response

# It is given the request and the parameters in the path, and calls the endpoint as its dependencies would.
Handler = Callable[..., Awaitable[Response]]


class DirectRoutes:
    """Only for a POST with no query. Any other request goes on to FastAPI, which parses or refuses it."""

    def __init__(self, app: ASGIApp, handlers: Mapping[str, Handler]) -> None:
        self.app, self.routes = app, [Route(path, handler) for path, handler in handlers.items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["method"] == "POST" and not scope["query_string"]:
            path = route_path(scope)
            for route in self.routes:
                if found := route.path_regex.match(path):
                    scope["route"] = route
                    try:
                        response = await route.endpoint(Request(scope, receive), **found.groupdict())
                    except REFUSALS as error:
                        response = refusal_response(path, error)
                    await response(scope, receive, send)
                    return
        await self.app(scope, receive, send)
