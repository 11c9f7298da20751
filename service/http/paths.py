"""Paths as the routes know them, and as a caller sees them when the service is under PATHWISE_ROOT_PATH."""

from starlette.requests import Request
from starlette.types import Scope


def link(request: Request, path: str) -> str:
    """The path by which the caller reaches one of our routes. Every link and Location goes through this."""
    return f"{request.scope.get('root_path', '')}{path}"


def route_path(scope: Scope) -> str:
    """The request's path without the prefix. Every check of a path goes through this."""
    path: str = scope["path"]
    return path.removeprefix(scope.get("root_path", ""))
