"""gzip and zip, never unpacked past the limit on size."""

import gzip
import io
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from pathwise.errors import InvalidInputError
from pathwise.tables.limits import ReadLimits

_CHUNK_BYTES = 1 << 22


def gunzip(data: bytes, limits: ReadLimits) -> bytes:
    try:
        # The size is measured first, so that a file that unpacks past the limit costs no memory.
        with gzip.open(io.BytesIO(data)) as stream:
            size = _measure(stream, 0, limits)
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error):
        raise damaged("gzip") from None


def workbook_size(data: bytes, limits: ReadLimits) -> int:
    """The unpacked size of an xlsx file. It is counted, since the sizes that an archive declares can be false."""
    size = 0
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
                raise InvalidInputError(
                    "unsupported_format",
                    "The file is a zip archive, but not an xlsx workbook. Unpack it, or save the table as xlsx or CSV.",
                )
            limits.check_bytes(sum(member.file_size for member in archive.infolist()))
            for stream in _members(archive):
                size = _measure(stream, size, limits)
    except InvalidInputError:
        raise
    except (zipfile.BadZipFile, OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error):
        raise damaged("xlsx") from None
    return size


def damaged(kind: str) -> InvalidInputError:
    return InvalidInputError("damaged_file", f"The {kind} file is cut short or damaged. Save or copy it again.")


def _members(archive: zipfile.ZipFile) -> Iterator[IO[bytes]]:
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged("xlsx")
        member.file_size = sys.maxsize  # or zipfile would stop at the declared size
        with archive.open(member) as stream:
            yield stream


def _measure(stream: IO[bytes] | gzip.GzipFile, size: int, limits: ReadLimits) -> int:
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        limits.check_bytes(size)
    return size
