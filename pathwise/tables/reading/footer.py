"""Notes and totals below a table."""

import re

import numpy as np

from pathwise.arrays import Indices
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.spellings import Kind, kind_of

_MOST_ROWS = 30
_NOTE = re.compile(r"[#*!†].*[a-z].*|\(?[0-9]+ (?:rows?|records?)\b.*|[^:]{2,40}:(?: .*)?", re.IGNORECASE)
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|mean|average|mittelwert|moyenne|median):?", re.IGNORECASE)
# These count as a footer only below a total, since they can be data: SD also means stable disease.
_BELOW_A_TOTAL = re.compile(r"(?:sd|se|std|stdev|min|max|minimum|maximum|count|n):?", re.IGNORECASE)


def footer_rows(raw: RawTable, *, totals: bool) -> Indices:
    """The last rows, if they are notes, totals, or a few words that a blank line sets apart."""
    counts = raw.filled.sum(axis=1)
    usual, start = int(np.median(counts)), raw.height
    for row in range(raw.height - 1, max(raw.height - 1 - _MOST_ROWS, 1), -1):
        column = int(raw.filled[row].argmax())
        first = raw.cells[row * raw.width + column][:200]
        above = [cell[:200] for (cell,) in raw.text(np.arange(1, min(row, _MOST_ROWS)), np.array([column]))]
        sparse = 2 * counts[row] <= usual or (counts[row] == 1 and counts[:row].max() > 1)
        more_words = first.count(" ") - max(cell.count(" ") for cell in above[:3])
        worded = sparse and kind_of(first) == Kind.WORD and more_words > 0
        noted = _NOTE.fullmatch(first) and not _NOTE.fullmatch(above[0])
        apart = raw.lines[row] > raw.lines[row - 1] + 1 and raw.lines[2] == raw.lines[1] + 1
        if (
            (noted and (sparse or raw.lengths[row] != raw.lengths[row // 2]))
            or (worded and (apart or more_words > 1))
            or (totals and _TOTAL.fullmatch(first) and _is_total(raw, row, column))
        ):
            start = row
        elif not worded and not _BELOW_A_TOTAL.fullmatch(first):
            break
    return np.arange(start, raw.height)


def _is_total(raw: RawTable, row: int, column: int) -> bool:
    """Whether "total" labels a row of sums. It is data, as in a total gastrectomy, if it recurs or words follow it."""
    cells = raw.row(row)
    alone = (raw.column(column) == cells[column]).sum() == 1
    return alone and all(kind_of(cell) != Kind.WORD for cell in cells[column + 1 : column + 100])
