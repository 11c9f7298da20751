"""Whether a row at the edge of a table is like the patients in it."""

import re

import numpy as np

from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.spellings import Kind, kind_of

_ROWS, _COLUMNS = 60, 200
_DIGITS = re.compile("[0-9]+")
# 1 = male, (1) male, male=1 or 0-no, 1-yes. A name in front, as in "Sex (1=male)", makes it a header.
_CODES = re.compile(
    r"[{(\[]?\s*(?:-?[0-9]+\s*[=:)]\s*[^\d\s]|[0-9]+\s*=|[^\W\d][\w+-]*\s*[=:(]\s*-?[0-9]|[A-Z]{1,3}\s*=\s*\w"
    r"|[0-9]\s*[-\u2013 ]\s*[^\d\s][^\d]*[,;/\s][0-9]\s*[-\u2013 ]\s*[^\d\s]|[0-9] [-\u2013] [^\d\s])"
)


class Patients:
    """A sample from the middle of a table whose first row holds the names."""

    def __init__(self, raw: RawTable) -> None:
        self.raw, self.columns = raw, np.arange(min(raw.width, _COLUMNS))
        margin = min(raw.height // 4, _ROWS)
        first, last = max(margin, min(2, raw.height - 1)), raw.height - 1 - margin
        self.rows = np.unique(np.linspace(first, max(first, last), _ROWS).astype(np.intp))
        self.names = self.cells(0)
        self.text = raw.text(self.rows, self.columns)
        kinds = np.array([[kind_of(cell) for cell in row] for row in self.text])
        self.numeric = (kinds == Kind.NUMBER).sum(axis=0) > (kinds > Kind.NUMBER).sum(axis=0)
        self.always_filled = (kinds != Kind.BLANK).all(axis=0)

    def cells(self, row: int) -> list[str]:
        return [cell[:500] for cell in self.raw.text(np.array([row]), self.columns)[0]]

    def resemble(self, row: int) -> bool:
        """Whether the row has a number, a date, a level or an id as the patients have them."""
        others = [cells for other, cells in zip(self.rows, self.text, strict=True) if other != row]
        for column, cell in enumerate(self.cells(row)):
            kind = kind_of(cell)
            if kind in (Kind.NUMBER, Kind.DATE):
                return True
            if kind > Kind.MISSING and not self.numeric[column]:
                shape = _DIGITS.sub("0", cell)
                if any(_DIGITS.sub("0", cells[column][:500]) == shape for cells in others):
                    return True
        return False

    def words_for_numbers(self, row: int) -> list[str]:
        """The row's words in the columns where patients have numbers."""
        cells = self.cells(row)
        return [cells[column] for column in np.flatnonzero(self.numeric) if kind_of(cells[column]) == Kind.WORD]

    def has_codes_explained(self, row: int) -> bool:
        listing = (cell for cell in self.cells(row) if "=" in cell)
        return any(map(explains_codes, (*self.words_for_numbers(row), *listing)))


def explains_codes(cell: str) -> bool:
    return bool(_CODES.match(cell[:500]))
