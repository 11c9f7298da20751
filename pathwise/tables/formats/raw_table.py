"""A file's cells as text, before anything is known of headers or types.

The cells are one long series, row after row, so that each step is a few calls whatever the table's shape.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from pathwise.arrays import Indices, Mask
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import label

_SPACES = " \t\r\n\v\f\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"


@dataclass(frozen=True, eq=False)
class RawTable:
    cells: pl.Series  # trimmed, and "" where blank
    lines: Indices  # each row's line in the file
    lengths: Indices  # each row's number of cells as written; rows are padded to the longest
    width: int
    stored_numbers: Mask | None = None  # cells that the format itself holds as numbers, so no locale applies
    named: bool = False  # the format itself says that the first row holds the names

    @property
    def height(self) -> int:
        return len(self.lines)

    @cached_property
    def filled(self) -> Mask:
        return np.asarray((self.cells != "").to_numpy()).reshape(self.height, self.width)

    def text(self, rows: Indices, columns: Indices) -> list[list[str]]:
        cells = self.cells.gather(self._positions(rows, columns).ravel()).to_list()
        return [cells[row * len(columns) : (row + 1) * len(columns)] for row in range(len(rows))]

    def row(self, row: int) -> list[str]:
        return self.cells.slice(row * self.width, self.width).to_list()

    def column(self, column: int) -> pl.Series:
        return self.cells.gather(np.arange(self.height) * self.width + column)

    def take_rows(self, rows: Indices) -> "RawTable":
        """These rows, which must be in order."""
        if len(rows) == self.height:
            return self
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            cells = self.cells.slice(int(rows[0]) * self.width, len(rows) * self.width)
        else:
            cells = self.cells.gather(self._positions(rows, np.arange(self.width)).ravel())
        stored = None if self.stored_numbers is None else self.stored_numbers[rows]
        return RawTable(cells, self.lines[rows], self.lengths[rows], self.width, stored, self.named)

    def take_columns(self, columns: Indices) -> "RawTable":
        """These columns, which must be in order."""
        if len(columns) == self.width:
            return self
        return self._rearranged(self._positions(np.arange(self.height), columns), self.lines)

    def transposed(self) -> "RawTable":
        positions = self._positions(np.arange(self.height), np.arange(self.width))
        return self._rearranged(positions.T, np.arange(1, self.width + 1))

    def _positions(self, rows: Indices, columns: Indices) -> Indices:
        return rows[:, None] * self.width + columns

    def _rearranged(self, positions: Indices, lines: Indices) -> "RawTable":
        width = positions.shape[1]
        stored = None if self.stored_numbers is None else self.stored_numbers.ravel()[positions]
        return RawTable(
            self.cells.gather(positions.ravel()), lines, np.full(len(lines), width), width, stored, self.named
        )


def trimmed(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars(_SPACES)


def from_ragged(cells: pl.Series, lines: Indices, lengths: Indices, limits: ReadLimits) -> RawTable:
    width = int(lengths.max(initial=0))
    limits.check_shape(len(lengths), width)
    if len(cells) < width * len(lengths):
        columns = np.arange(width)
        positions = (np.cumsum(lengths) - lengths)[:, None] + columns
        positions[columns >= lengths[:, None]] = len(cells)
        cells = pl.concat([cells, pl.Series(cells.name, [""])]).gather(positions.ravel())
    return RawTable(cells, lines, lengths, width)


def from_values(rows: Iterable[Sequence[object]], width: int, *, first_line: int = 1, named: bool = False) -> RawTable:
    """A raw table of Python values, from rows of equal length."""
    values = list(chain.from_iterable(rows))
    height = len(values) // max(width, 1)
    cells = trimmed(pl.Series(["" if value is None else label(value) for value in values], dtype=pl.String))
    stored = np.array([type(value) in (int, float) for value in values], dtype=bool).reshape(height, width)
    return RawTable(cells, np.arange(height) + first_line, np.full(height, width), width, stored, named)
