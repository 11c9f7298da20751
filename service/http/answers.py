"""JSON answers that can be megabytes long, and so skip pydantic. The routes' schemas document them."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import gettempdir
from typing import BinaryIO, ParamSpec

import orjson
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from service.http.dependencies import Backend
from service.http.heavy import in_child
from service.http.paths import link
from service.http.uploads import FOLDER_PREFIX

Arguments = ParamSpec("Arguments")

BLOCK_BYTES = 2**18


class Chunks(StreamingResponse):
    """An answer that is made while it is sent."""

    def __init__(self, chunks: Iterator[bytes], media_type: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(chunks, media_type=media_type, headers=headers)
        self.chunks = chunks


def json_answer(content: object, status: int = 200) -> Response:
    """Strict JSON: NaN and infinity become null."""
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z)
    return Response(body, status, media_type="application/json")


async def heavy_answer(
    backend: Backend, make: Callable[Arguments, object], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Response:
    """`run_heavy` for what makes an answer, or the content of one in JSON.

    A child leaves a long answer in a file, so that this process never holds it and a slow client holds no child.
    """
    file = Path(gettempdir(), f"{FOLDER_PREFIX}{secrets.token_hex(16)}", "answer")
    try:
        answer = await backend.run_heavy(_answer, partial(make, *args, **kwargs), file)
        if not file.exists():
            return answer
        stream = file.open("rb")
        answer.headers["Content-Length"] = str(os.fstat(stream.fileno()).st_size)
        return StreamingResponse(_blocks(stream), answer.status_code, answer.headers)
    finally:
        shutil.rmtree(file.parent, ignore_errors=True)


def _answer(make: Callable[[], object], file: Path) -> Response:
    made = make()
    answer = made if isinstance(made, Response) else json_answer(made)
    if not in_child() or not (isinstance(answer, Chunks) or len(answer.body) > BLOCK_BYTES):
        return answer
    file.parent.mkdir(mode=0o700)
    with file.open("wb") as stream:
        stream.writelines(answer.chunks if isinstance(answer, Chunks) else [answer.body])
    return Response(None, answer.status_code, answer.headers)


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    with stream:
        yield from iter(partial(stream.read, BLOCK_BYTES), b"")


def located_answer(request: Request, path: str, content: object, status: int) -> Response:
    """The answer for something new, with the Location at which it can be read again."""
    answer = json_answer(content, status)
    answer.headers["Location"] = link(request, path)
    return answer
