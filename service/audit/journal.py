"""An append-only journal of lines, in a folder that several processes share.

A process appends to a segment file of its own and holds a lock on it. The lock ends when the process seals the
segment or dies, and from then on any process may deliver the segment and delete it. A crash between the two
delivers it again, so the receiver must ignore lines that it has.
"""

import fcntl
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import orjson
import structlog

from pathwise.db.schema import new_id

log = structlog.get_logger()

SUFFIX = ".v1.jsonl"
BATCH_BYTES = 2**20
LONG_LINE_BYTES = 2**16


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._segment: _Segment | None = None
        self._appending = threading.Lock()

    def append(self, line: bytes) -> None:
        """When this returns the kernel has the line, so it outlives the process."""
        if len(line) > LONG_LINE_BYTES:  # a file of its own, so that short lines need not wait for it
            with closing(_Segment(self.folder)) as segment:
                return segment.write(line)
        with self._appending:
            if self._segment is None:
                self._segment = _Segment(self.folder)
            try:
                return self._segment.write(line)
            except OSError:  # the line may be half written, so later lines go to a new segment
                self._close_segment()
                raise

    def seal(self) -> None:
        with self._appending:
            self._close_segment()

    def deliver(self, receive: Callable[[bytes], None], *, unsealed_too: bool = False) -> None:
        """Hand over the sealed segments as JSON arrays, and delete each once all of it has been received."""
        for path, file in self._open_segments():
            sealed = _try_lock(file)
            if not (sealed or unsealed_too):
                continue
            intact = _send(file, receive)
            if sealed and intact:
                path.unlink(missing_ok=True)
            elif sealed:
                with suppress(FileNotFoundError):
                    path.rename(path.with_suffix(".damaged"))
                    log.error("audit journal has unreadable lines; the rest were stored", file=path.name)

    def sync(self) -> None:
        """Flush the undelivered segments to disk, so that they survive a power cut."""
        for _, file in self._open_segments():
            os.fsync(file.fileno())

    def waiting_bytes(self) -> int:
        """Those of the journals in this one's folder count too."""
        size = 0
        for path in self.folder.rglob(f"*{SUFFIX}"):
            with suppress(FileNotFoundError):
                size += path.stat().st_size
        return size

    def drop_from_damaged(self, unwanted: re.Pattern[bytes]) -> None:
        """Every readable line of a damaged file has been delivered, so this loses nothing."""
        for path in self.folder.rglob("*.damaged"):
            lines = path.read_bytes().splitlines(keepends=True)
            if len(kept := [line for line in lines if not unwanted.search(line)]) < len(lines):
                path.write_bytes(b"".join(kept))

    def _open_segments(self) -> Iterator[tuple[Path, BinaryIO]]:
        for path in sorted(self.folder.glob(f"*{SUFFIX}")):
            try:
                file = path.open("r+b")
            except FileNotFoundError:  # another process has just delivered it
                continue
            with file:
                yield path, file

    def _close_segment(self) -> None:
        segment, self._segment = self._segment, None
        if segment is not None:
            segment.close()


class _Segment:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        while True:
            self._descriptor = os.open(folder / f"{new_id()}{SUFFIX}", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            # Until it is locked the new file looks sealed, and another process may take it away.
            if _try_lock(self._descriptor) and os.fstat(self._descriptor).st_nlink:
                return
            self.close()

    def write(self, line: bytes) -> None:
        rest = memoryview(line)
        while rest:
            rest = rest[os.write(self._descriptor, rest) :]

    def close(self) -> None:
        os.close(self._descriptor)


def _try_lock(file: BinaryIO | int) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _send(file: BinaryIO, receive: Callable[[bytes], None]) -> bool:
    """Returns whether every whole line could be read."""
    intact = True
    while lines := file.readlines(BATCH_BYTES):
        # A line with no newline is still being written, or its writer died. Its request was not answered.
        unfinished = not lines[-1].endswith(b"\n")
        if unfinished:
            lines.pop()
        readable = list(filter(_is_json, lines))
        intact &= len(readable) == len(lines)
        if readable:
            receive(b"[" + b",".join(readable) + b"]")
        if unfinished:
            break
    return intact


def _is_json(line: bytes) -> bool:
    try:
        orjson.loads(line)
    except orjson.JSONDecodeError:
        return False
    return True
