"""Uploaded tables, streamed to a private folder that lasts as long as the request."""

import shutil
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from anyio import CancelScope, to_thread
from fastapi import Request
from python_multipart.multipart import parse_options_header

from pathwise.errors import InvalidInputError
from pathwise.tables.limits import ReadLimits
from service.http.dependencies import settings_of
from service.http.multipart import PartWriter

FOLDER_PREFIX = "pathwise-upload-"
ABANDONED_SECONDS = 6 * 3600
BLOCK_BYTES = 2**20
# Boundaries and part headers do not count against the limit. The reader then checks each file's exact size.
MULTIPART_ALLOWANCE = 16 * 1024


@dataclass(frozen=True)
class Upload:
    file: Path
    filename: str | None = None
    features: Path | None = None
    fields: dict[str, str] = field(default_factory=dict)


@asynccontextmanager
async def receive_upload(request: Request) -> AsyncIterator[Upload]:
    """The table in a request: its multipart `file`, or else its whole body."""
    kind, parameters = parse_options_header(request.headers.get("content-type"))
    check_size = ReadLimits.of(settings_of(request)).check_bytes
    async with private_folder() as folder:
        if kind.lower() == b"multipart/form-data":
            yield await _receive_parts(request, parameters.get(b"boundary", b""), folder, check_size)
        else:
            yield await _receive_raw(request, folder / "file", check_size)


@asynccontextmanager
async def receive_body(request: Request, check_size: Callable[[int], None]) -> AsyncIterator[Path]:
    """A body that is no table, and may be too long to hold."""
    async with private_folder() as folder:
        yield (await _receive_raw(request, folder / "file", check_size)).file


@asynccontextmanager
async def private_folder() -> AsyncIterator[Path]:
    folder = TemporaryDirectory(prefix=FOLDER_PREFIX)
    try:
        yield Path(folder.name)
    finally:
        with CancelScope(shield=True):
            await to_thread.run_sync(folder.cleanup)


def remove_abandoned_uploads() -> None:
    """A killed process leaves patients' rows behind. Younger folders may belong to a process that still runs."""
    for folder in Path(gettempdir()).glob(f"{FOLDER_PREFIX}*"):
        with suppress(OSError):
            if time.time() - max(path.stat().st_mtime for path in (folder, *folder.iterdir())) > ABANDONED_SECONDS:
                shutil.rmtree(folder)


async def _receive_raw(request: Request, path: Path, check_size: Callable[[int], None]) -> Upload:
    with path.open("wb") as file:
        await _stream_to(request, file.write, check_size, allowance=0)
    return Upload(path)


async def _receive_parts(request: Request, boundary: bytes, folder: Path, check_size: Callable[[int], None]) -> Upload:
    with closing(PartWriter(boundary, folder, ("file", "features"))) as parts:
        await _stream_to(request, parts.write, check_size, allowance=MULTIPART_ALLOWANCE)
    parts.check_complete()
    table, features = parts.files.get("file"), parts.files.get("features")
    if table is None:
        raise InvalidInputError("file_required", "Send the table in the part named `file`, or as the whole body.")
    if features and not features.filename and not features.path.stat().st_size:  # a form's file input, left empty
        features = None
    fields = {name: text.decode(errors="replace") for name, text in parts.fields.items()}
    return Upload(table.path, table.filename, features.path if features else None, fields)


async def _stream_to(
    request: Request, write: Callable[[bytes], object], check_size: Callable[[int], None], allowance: int
) -> None:
    """Hand the body to `write` in blocks, on a thread, and stop as soon as it is known to be too large."""
    if (declared := request.headers.get("content-length", "")).isdecimal():
        check_size(int(declared) - allowance)
    chunks: list[bytes] = []
    received = written = 0
    async for chunk in request.stream():  # its last chunk is always empty
        chunks.append(chunk)
        received += len(chunk)
        check_size(received - allowance)
        if received - written >= BLOCK_BYTES or not chunk:
            await to_thread.run_sync(write, b"".join(chunks))
            chunks, written = [], received
