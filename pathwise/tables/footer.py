"""Notes and totals below a table."""

import re

import numpy as np

from pathwise.arrays import Indices
from pathwise.tables.grid import Grid
from pathwise.tables.spellings import Kind, kind_of

_MOST_ROWS = 30
_NOTE = re.compile(r"[#*!†].*[a-z].*|\(?[0-9]+ (?:rows?|records?)\b.*|[^:]{2,40}:(?: .*)?", re.IGNORECASE)
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|mean|average|mittelwert|moyenne|median):?", re.IGNORECASE)
# Alone these may be levels or names: SD is also stable disease.
_BELOW_A_TOTAL = re.compile(r"(?:sd|se|std|stdev|min|max|minimum|maximum|count|n):?", re.IGNORECASE)


def footer_rows(grid: Grid, *, totals: bool) -> Indices:
    """The last rows, if they are notes, totals, or a few words that a blank line sets apart."""
    counts = grid.filled.sum(axis=1)
    usual, start = int(np.median(counts)), grid.height
    for row in range(grid.height - 1, max(grid.height - 1 - _MOST_ROWS, 1), -1):
        column = int(grid.filled[row].argmax())
        first = grid.cells[row * grid.width + column][:200]
        above = [cell[:200] for (cell,) in grid.text(np.arange(1, min(row, _MOST_ROWS)), np.array([column]))]
        sparse = 2 * counts[row] <= usual or (counts[row] == 1 and counts[:row].max() > 1)
        more_words = first.count(" ") - max(cell.count(" ") for cell in above[:3])
        worded = sparse and kind_of(first) == Kind.WORD and more_words > 0
        noted = _NOTE.fullmatch(first) and not _NOTE.fullmatch(above[0])
        apart = grid.lines[row] > grid.lines[row - 1] + 1 and grid.lines[2] == grid.lines[1] + 1
        if (
            (noted and (sparse or grid.lengths[row] != grid.lengths[row // 2]))
            or (worded and (apart or more_words > 1))
            or (totals and _TOTAL.fullmatch(first) and _is_total(grid, row, column))
        ):
            start = row
        elif not worded and not _BELOW_A_TOTAL.fullmatch(first):
            break
    return np.arange(start, grid.height)


def _is_total(grid: Grid, row: int, column: int) -> bool:
    """A patient who had a total gastrectomy is no total: that word is a level, or has other words beside it."""
    cells = grid.row(row)
    alone = (grid.column(column) == cells[column]).sum() == 1
    return alone and all(kind_of(cell) != Kind.WORD for cell in cells[column + 1 : column + 100])
