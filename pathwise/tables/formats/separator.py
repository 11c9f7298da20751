"""Which character separates the cells of a text file."""

import csv
import re
from collections import Counter
from itertools import islice

from pathwise.tables.spellings import Kind, kind_of

# On a tie the earlier wins: a comma is more often part of a cell than a tab is.
_CANDIDATES = "\t;|, "
_LINES, _BYTES, _CELLS = 100, 1 << 18, 20
_UNSPLIT = re.compile(r'[\t;|,"]|[0-9] +[-0-9]')
_DECIMAL_COMMA = re.compile(r"[-\u2212]?[0-9.]+(,[0-9]+)?")


def detect_separator(text: bytes) -> str | None:
    """The one that splits the first lines most evenly and cleanly, or None for a single column."""
    lines = _sample(text)
    body = [line.strip() for line in lines[1:]]
    if body and "," not in lines[0] and all(map(_DECIMAL_COMMA.fullmatch, body)):
        return None
    present = [mark for mark in _CANDIDATES if any(mark in line for line in lines)]
    scores = {mark: score for mark in present if (score := _score(lines, mark))}
    return max(scores, key=scores.__getitem__, default=None)


def _sample(text: bytes) -> list[str]:
    """The first lines. Few will do if they are very long."""
    lines: list[str] = []
    for found in islice(re.finditer(rb"[^\n]+", text), _LINES):
        if found.start() > _BYTES and len(lines) > 2:
            break
        if line := found[0][: _BYTES * 64].decode(errors="ignore").strip(" "):
            lines.append(line + "\n")
    return lines


def _score(lines: list[str], separator: str) -> float:
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    try:
        rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row]
    except csv.Error:  # a cell of enormous length
        return 0.0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0
    width = max(widths, key=lambda width: (widths[width], width))
    evenness = widths[width] / len(rows)
    if evenness < 0.5 and (separator == " " or len(rows[0]) == 1) and len(rows[-1]) != width:
        return 0.0
    even = [row for row in rows if len(row) == width]
    cells = [cell.strip() for row in even[-_CELLS:] for cell in row[:_CELLS]]
    numbers = [kind_of(cell) == Kind.NUMBER for cell in cells]
    if separator == " " and (widths[width] < 2 or not (any(numbers) or evenness == 1)):
        return 0.0
    clean = sum(number or not _UNSPLIT.search(cell) for cell, number in zip(cells, numbers, strict=True))
    return evenness + clean / len(cells)
