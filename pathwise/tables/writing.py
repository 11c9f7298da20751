"""CSV that a spreadsheet opens without running any of it."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Semicolons and tabs are quoted too: in some locales a spreadsheet splits there, and would run a formula that follows.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_CHUNK_CHARACTERS = 1 << 16


def write_csv(header: Iterable[object], rows: Iterable[Iterable[object]]) -> bytes:
    return b"".join(stream_csv(header, rows))


def stream_csv(header: Iterable[object], rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """UTF-8 in chunks. None and NaN are empty, and text that would start a formula gets a leading apostrophe."""
    lines, size = [], 0
    for row in chain([header], rows):
        lines.append(",".join(map(_cell, row)) + "\r\n")
        size += len(lines[-1])
        if size >= _CHUNK_CHARACTERS:
            yield "".join(lines).encode(errors="replace")
            lines, size = [], 0
    if lines:
        yield "".join(lines).encode(errors="replace")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    if value is None:
        return ""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
