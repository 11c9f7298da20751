"""Whether a row at the edge of a table is like the patients in it."""

import re
from collections.abc import Iterable

import numpy as np

from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.reading.roles import Role, role_of
from pathwise.tables.spellings import Kind, kind_of

_ROWS, _COLUMNS = 40, 200
_DIGITS = re.compile("[0-9]+")
# 1 = male, (1) male, male=1 or 0-no, 1-yes. A name in front, as in "Sex (1=male)", makes it a header.
_CODES = re.compile(
    r"[{(\[]?\s*(?:-?[0-9]+\s*[=:)]\s*[^\d\s]|[0-9]+\s*=|[^\W\d][\w+-]*\s*[=:(]\s*-?[0-9]|[A-Z]{1,3}\s*=\s*\w"
    r"|[0-9]\s*[-\u2013 ]\s*[^\d\s][^\d]*[,;/\s][0-9]\s*[-\u2013 ]\s*[^\d\s]|[0-9] [-\u2013] [^\d\s]"
    r"|[^\W\d]+[ -]+[0-9][,;/ ]+[^\W\d]+[ -]+[0-9])"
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
        self.have_ids = bool(self.always_filled[0]) and role_of(self.names[0]) in (Role.ID, Role.MAYBE_ID)

    def cells(self, row: int) -> list[str]:
        return [cell[:500] for cell in self.raw.text(np.array([row]), self.columns)[0]]

    def resemble(self, row: int) -> bool:
        """Whether the row has a number, a date, a level or an id as the patients have them."""
        others = [cells for other, cells in zip(self.rows, self.text, strict=True) if other != row]
        for column, cell in enumerate(self.cells(row)):
            kind = kind_of(cell)
            if kind in (Kind.NUMBER, Kind.DATE):
                return True
            if kind > Kind.MISSING and not self.numeric[column] and recurs(cell, (cells[column] for cells in others)):
                return True
        return False

    def lacks_id(self, row: int) -> bool:
        return self.have_ids and not self.raw.filled[row, 0]

    def words_for_numbers(self, row: int) -> list[str]:
        """The row's words in the columns where patients have numbers."""
        cells = self.cells(row)
        return [cells[column] for column in np.flatnonzero(self.numeric) if kind_of(cells[column]) == Kind.WORD]

    def has_codes_explained(self, row: int) -> bool:
        # Beside a name that is no column's, an equals sign is more likely part of a remark about a patient.
        cells = self.cells(row)
        listing = [cell for cell in (cells if cells[0] in ("", *self.names) else cells[:1]) if "=" in cell]
        return any(map(explains_codes, (*self.words_for_numbers(row), *listing)))


def recurs(cell: str, others: Iterable[str]) -> bool:
    """Whether another cell is the same but for its digits, as levels and ids are."""
    shape = _DIGITS.sub("0", cell[:500])
    return any(_DIGITS.sub("0", other[:500]) == shape for other in others)


def explains_codes(cell: str) -> bool:
    return bool(_CODES.match(cell[:500]))
