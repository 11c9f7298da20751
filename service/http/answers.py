"""JSON answers that can be megabytes long, and so skip pydantic. The routes' schemas document them."""

from collections.abc import Callable

import orjson
from fastapi import Request, Response

from service.http.dependencies import Backend
from service.http.paths import link


def json_answer(content: object, status: int = 200) -> Response:
    """Strict JSON: NaN and infinity become null."""
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z)
    return Response(body, status, media_type="application/json")


async def heavy_answer(backend: Backend, make: Callable[[], object]) -> Response:
    """Make and serialise the content off the event loop."""
    return await backend.run_heavy(lambda: json_answer(make()))


def located_answer(request: Request, path: str, content: object, status: int) -> Response:
    """The answer for something new, with the Location at which it can be read again."""
    answer = json_answer(content, status)
    answer.headers["Location"] = link(request, path)
    return answer
