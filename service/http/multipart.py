"""Splits a multipart body into files on disk as it arrives."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from pathwise.errors import InvalidInputError, TooLargeError

MOST_PARTS = 32
LONGEST_FIELD = 64 * 1024


@dataclass(frozen=True)
class Part:
    path: Path
    filename: str | None


class PartWriter:
    """Writes the parts named in `file_names` to `folder` and keeps the others, which are short, as text.

    python-multipart does the parsing. Starlette's form parser would not do: it silently drops a part that is cut
    short, and it decodes a table that comes without a file name as text, in memory.
    """

    def __init__(self, boundary: bytes, folder: Path, file_names: Collection[str]) -> None:
        self.files: dict[str, Part] = {}
        self.fields: dict[str, bytearray] = {}
        self._folder, self._file_names = folder, file_names
        self._headers = bytearray()
        self._name = ""
        self._file: BinaryIO | None = None
        self._ended = False
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_part_begin": self._headers.clear,
                    "on_header_field": self._add_to_headers,
                    "on_header_value": self._add_to_headers,
                    "on_header_end": lambda: self._headers.extend(b"\n"),
                    "on_headers_finished": self._open_part,
                    "on_part_data": self._add_to_part,
                    "on_part_end": self.close,
                    "on_end": self._end,
                },
            )
        except FormParserError:
            raise _malformed("its boundary is not valid") from None

    def write(self, data: bytes) -> None:
        try:
            self._parser.write(data)
        except FormParserError:
            raise _malformed("it does not follow the boundary in its Content-Type") from None

    def check_complete(self) -> None:
        if not self._ended:
            raise _malformed("it stops before its closing boundary, so the file may be cut short")

    def close(self) -> None:
        if self._file is not None:
            file, self._file = self._file, None
            file.close()

    def _end(self) -> None:
        self._ended = True

    def _add_to_headers(self, data: bytes, start: int, end: int) -> None:
        _extend(self._headers, data[start:end])

    def _open_part(self) -> None:
        prefix = b"content-disposition"
        lines = (line[len(prefix) :] for line in self._headers.split(b"\n") if line.lower().startswith(prefix))
        _, options = parse_options_header(bytes(next(lines, b"")))
        self._name = options.get(b"name", b"").decode(errors="replace")
        if self._name in self.files or self._name in self.fields:
            raise _malformed("two of its parts have the same name")
        if len(self.files) + len(self.fields) == MOST_PARTS:
            raise _malformed(f"it has more than {MOST_PARTS} parts")
        filename = options[b"filename"].decode(errors="replace") if b"filename" in options else None
        if self._name in self._file_names:
            self.files[self._name] = Part(self._folder / self._name, filename)
            self._file = self.files[self._name].path.open("wb")
        elif filename:
            raise _malformed(f"files go in the parts named {' and '.join(self._file_names)}, and one has another name")
        else:
            self.fields[self._name] = bytearray()

    def _add_to_part(self, data: bytes, start: int, end: int) -> None:
        if self._file is None:
            _extend(self.fields[self._name], data[start:end])
        else:
            self._file.write(memoryview(data)[start:end])


def _extend(text: bytearray, more: bytes) -> None:
    text.extend(more)
    if len(text) > LONGEST_FIELD:
        raise TooLargeError(
            "body_too_large", f"A text part is over {LONGEST_FIELD:,} bytes. Send the table in the part named file."
        )


def _malformed(reason: str) -> InvalidInputError:
    return InvalidInputError(
        "invalid_multipart", f"The multipart body cannot be read: {reason}. Send it as `curl -F file=@table.csv` does."
    )
