"""gzip and zip, never unpacked past the limit on size."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from pathwise.errors import InvalidInputError, PathwiseError
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.formats.unsupported import refuse_other_zips, unsupported
from pathwise.tables.limits import ReadLimits

_CHUNK_BYTES = 1 << 22
_HEAD_BYTES = 512
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error)
# What an operating system adds to an archive, and the papers that come with a table.
_HIDDEN = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^/.]|Thumbs\.db$|desktop\.ini$)")
_PAPERS = re.compile(
    r"(?:^|/)(?:read ?me|licen[cs]e|citation|manifest)[^/]*$|\.(?:pdf|docx?|md|html?|names|png|jpe?g)$", re.IGNORECASE
)


def gunzip(data: bytes, limits: ReadLimits) -> bytes:
    try:
        # The size is measured first, so that a file that unpacks past the limit costs no memory.
        with gzip.open(io.BytesIO(data)) as stream:
            size = _measure(stream, 0, limits)
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error):
        raise damaged("gzip") from None


def unzip(data: bytes, limits: ReadLimits, report: ReadReport) -> bytes | None:
    """The one table in a zip archive, or None if the archive is a workbook."""
    with _opened(data, "zip or xlsx") as archive:
        if _is_workbook(archive):
            return None
        refuse_other_zips(archive.namelist())
        files = _files(archive)
        tables = [each for each in files if not _PAPERS.search(each.filename)] or files
        if len(tables) != 1:
            raise unsupported(f"a zip archive of {len(tables)} files", "Unpack it, and send one table.")
        if obstacle := _obstacle(tables[0]):
            raise unsupported(obstacle, "Unpack it, and send the table.")
        report.skip("files", "file", [each.filename for each in files if each is not tables[0]], "they are no tables.")
        size = _unpacked_size(archive, tables[0], 0, limits)
        with archive.open(tables[0]) as stream:
            return stream.read(size + 1)  # reading to the end checks the checksum


def has_member(data: bytes, recognise: Callable[[bytes], bool]) -> bool:
    """Whether some file in a zip archive is recognised by its first bytes."""
    with _opened(data, "zip or xlsx") as archive:
        for member in () if _is_workbook(archive) else _files(archive):
            if not _obstacle(member):
                with suppress(*_DAMAGE), archive.open(member) as stream:  # damage is refused when it is read
                    if recognise(stream.read(_HEAD_BYTES)):
                        return True
    return False


def members(data: bytes, limits: ReadLimits) -> Iterator[bytes]:
    """Every file of a zip archive, one at a time. The limit is on their sum."""
    size = 0
    with _opened(data, "zip") as archive:
        for member in _files(archive):
            if obstacle := _obstacle(member):
                raise unsupported(obstacle, "Pack its files again, as a plain zip archive.")
            before, size = size, _unpacked_size(archive, member, size, limits)
            with archive.open(member) as stream:
                yield stream.read(size - before + 1)


def workbook_size(data: bytes, limits: ReadLimits) -> int:
    """The unpacked size of an xlsx file."""
    size = 0
    with _opened(data, "xlsx") as archive:
        if not _is_workbook(archive):
            raise unsupported("a zip archive inside another archive", "Unpack it, and send the table.")
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            if member.compress_type not in _METHODS:
                raise damaged("xlsx")
            size = _unpacked_size(archive, member, size, limits)
    return size


def damaged(kind: str) -> InvalidInputError:
    return InvalidInputError("damaged_file", f"The {kind} file is cut short or damaged. Save or copy it again.")


@contextmanager
def _opened(data: bytes, kind: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield archive
    except PathwiseError:
        raise
    except _DAMAGE:
        raise damaged(kind) from None


def _files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [each for each in archive.infolist() if not each.is_dir() and not _HIDDEN.search(each.filename)]


def _obstacle(member: zipfile.ZipInfo) -> str | None:
    if member.flag_bits & 1:
        return "a zip archive that is locked by a password"
    return None if member.compress_type in _METHODS else "a zip archive with an unusual compression"


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.lower().endswith("workbook.xml") for name in archive.namelist())


def _unpacked_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int, limits: ReadLimits) -> int:
    """`size` and the member's. It is counted, since the sizes that an archive declares can be false."""
    member.file_size = sys.maxsize  # or zipfile would stop at the declared size
    with archive.open(member) as stream:
        return _measure(stream, size, limits)


def _measure(stream: IO[bytes] | gzip.GzipFile, size: int, limits: ReadLimits) -> int:
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        limits.check_bytes(size)
    return size
