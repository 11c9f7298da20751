"""Request bodies, read within the limits on size and depth."""

import json
import re
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

import numpy as np
import orjson
from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

from pathwise.errors import InvalidInputError, TooLargeError
from service.http.dependencies import settings_of

NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
PAIR = b"[]".translate(DEPTH_STEPS)
ESCAPE, FEW_ESCAPES = re.compile(rb"\\."), 1000
SHORT_BYTES = 2**14


async def read_body(request: Request, limit: int, setting: str | None = "PATHWISE_MAX_JSON_BYTES") -> bytes:
    """The whole body. More than `limit` bytes are refused as soon as that shows, naming the setting to raise."""
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise body_too_large(limit, setting)
    chunks, size = [], 0
    while True:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        size += len(chunks[-1])
        if size > limit:
            raise body_too_large(limit, setting)
        if not message.get("more_body"):
            return b"".join(chunks)


def body_too_large(limit: int, setting: str | None) -> TooLargeError:
    cure = f"Send less, or raise {setting}." if setting else "Send less."
    return TooLargeError("body_too_large", f"The request's body is over the limit of {limit:,} bytes. {cure}")


async def read_json(request: Request) -> Any:
    settings = settings_of(request)
    return parse_json(await read_body(request, settings.max_json_bytes), settings.max_json_depth)


def parse_json(body: bytes, max_depth: int) -> Any:
    shallow = len(body) < SHORT_BYTES and body.count(b"[") + body.count(b"{") <= max_depth
    if not shallow and _is_deeper(body, max_depth):
        raise InvalidInputError(
            "json_too_deep",
            f"The JSON is nested more than {max_depth} deep. Flatten it, or raise PATHWISE_MAX_JSON_DEPTH.",
        )
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as fault:
        place = f"line {fault.lineno}, column {fault.colno}"
    # Python clients write NaN and Infinity, and Windows ones a BOM. Reading them lets a later check name the field.
    with suppress(ValueError, TypeError):
        value = json.loads(body.decode("utf-8-sig"))
        orjson.dumps(value)  # refuses lone surrogates, which could not be stored or echoed
        return value
    raise InvalidInputError("invalid_json", f"The body is not valid JSON in UTF-8: see {place}.")


def _is_deeper(body: bytes, limit: int) -> bool:
    """Found from the bytes alone, so that a body that is too deep is never built in memory."""
    # A pattern is the quicker way past a few escapes, and `replace` past many.
    unescaped = ESCAPE.sub(b"", body, FEW_ESCAPES) if b"\\" in body else body
    if b"\\" in unescaped:
        unescaped = unescaped.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(DEPTH_STEPS, NOT_STRUCTURE).replace(b'""', b"")
    # Taking out the innermost pairs lowers the depth by at most 1, and three rounds leave little of the usual body.
    rest = marks.replace(PAIR, b"").replace(PAIR, b"").replace(PAIR, b"")
    if 3 + rest.count(PAIR[0]) <= limit:
        return False
    steps = np.frombuffer(marks, np.int8)
    quotes = steps == ord('"')
    outside_strings = ~(np.logical_xor.accumulate(quotes) | quotes)
    return int(np.cumsum(steps[outside_strings], dtype=np.int32).max(initial=0)) > limit


def _keys(value: Any) -> int:
    return len(value) + sum(map(_keys, value.values())) if isinstance(value, dict) else 0


class JsonRoute(APIRoute):
    """A route whose declared body is read within the limits, and as JSON whatever its Content-Type says."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_json(request: Request) -> Response:
            settings = settings_of(request)
            body = await read_body(request, settings.max_json_bytes)
            if b"\\u0000" in body.replace(b"\\\\", b""):
                raise InvalidInputError("invalid_request", "The body holds a NUL character (\\u0000). Remove it.")
            value = parse_json(body, settings.max_json_depth) if body else None
            # pydantic would build an error for each, and hold up every other request.
            if _keys(value) > (most := settings.max_json_keys):
                detail = f"The body has over {most:,} keys. See /docs, or raise PATHWISE_MAX_JSON_KEYS."
                raise InvalidInputError("invalid_request", detail)
            return await handle(_ParsedRequest(request, body, value))

        return handle_json if self.body_field else handle


class _ParsedRequest(Request):
    def __init__(self, request: Request, body: bytes, value: Any) -> None:
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._bytes, self._value = body, value

    async def body(self) -> bytes:
        return self._bytes

    async def json(self) -> Any:
        return self._value
