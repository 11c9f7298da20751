"""Where the table starts, and whether its first row holds names. Judged from the first rows."""

import re
from itertools import pairwise

import numpy as np

from pathwise.errors import InvalidInputError
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.reading.likeness import explains_codes
from pathwise.tables.reading.roles import Role, names_probes, role_of
from pathwise.tables.spellings import Kind, kind_of
from pathwise.tables.table import as_number

_ROWS, _FIRST_COLUMNS, _LAST_COLUMNS = 100, 40, 10
_CAPTION = re.compile(r"(?:#[# ]|!|//).+|.*:|[^:]{2,40}: .*", re.DOTALL)
_UNIT = re.compile(
    r"[\[(].*[\])]|[^\s/]*/[^\s/]+(?: ?m[2²])?|[%$€£]|°?[cf]|[kmcdnuµμ]?[gml][23²³]?|mm ?hg|bpm|kpa|gy|hu|i?u|fl|pg"
    r"|y|yrs?|years?|months?|weeks?|days?|h|hours?|min|s|ms|units?",
    re.IGNORECASE,
)


class TopRows:
    """The first rows of a raw table, which has no blank ones."""

    def __init__(self, raw: RawTable) -> None:
        rows = np.arange(min(raw.height, _ROWS))
        # The later of these rows show what the table's body is like.
        body = slice(len(rows) // 2, None)
        filled = raw.filled[rows]
        used = filled[body].any(axis=0)
        columns = np.flatnonzero(filled.any(axis=0))
        columns = np.union1d(columns[:_FIRST_COLUMNS], columns[-_LAST_COLUMNS:])
        self.lines = raw.lines[rows]
        self.text = raw.text(rows, columns)
        self.kinds = np.array([[kind_of(cell) for cell in row] for row in self.text])

        numbers, words = self.kinds == Kind.NUMBER, self.kinds == Kind.WORD
        self.numeric = numbers[body].any(axis=0) & (numbers[body].sum(axis=0) >= words[body].sum(axis=0))
        self.numbers, self.words = numbers[:, self.numeric].sum(axis=1), words[:, self.numeric].sum(axis=1)
        # A header may leave the cell above the row names blank.
        corner = int(used.argmax())
        self.coverage = filled[:, used].sum(axis=1) + (~filled[:, corner] & filled[:, used].any(axis=1))
        self.wide = 2 * self.coverage > used.sum()
        self.full = self.coverage >= np.median(self.coverage[body])
        length = int(np.median(raw.lengths[rows][body]))
        self.fits = filled[:, length:].sum(axis=1) == 0
        self.caption = np.array([bool(_CAPTION.fullmatch(row[0])) for row in self.text])
        self.caption &= not self.caption[body].all()

    def start(self) -> int:
        """The first row of the table. Any rows above it are titles."""
        rows = range(len(self.text))
        data = (self.numbers > self.words) & (self.full | (self.wide & (self.numbers > 1))) & ~self.caption
        first_data = int(data.argmax()) if data.any() else len(rows)
        if not self.numeric.any():
            return next((row for row in rows if self.full[row] and not self.caption[row]), 0)
        names = [row for row in range(first_data) if self.wide[row] and self.words[row] > self.numbers[row]]
        if not names:
            plain = (self.wide | (self.numbers > 0) | ~(self.kinds >= Kind.DATE).any(axis=1)) & ~self.caption
            start = int(plain.argmax())
            # A short row of words right above the data is a header with names missing, not a title.
            above = self.kinds[start - 1]
            named = (above == Kind.WORD).sum() == (above != Kind.BLANK).sum() > 1 and not self.caption[start - 1]
            return start - int(named and self.lines[start - 1] == self.lines[start] - 1)
        best = names[0]
        for row in names[1:]:
            if self._outranks(row, best):
                best = row
        return best

    def holds_names(self, row: int) -> bool:
        if row == len(self.text) - 1:
            return not self.numbers[row] or bool(self.words[row])
        recurring = self._recurring(row)
        if not self.numeric.any():
            return 2 * recurring <= int((self.kinds[row] > Kind.MISSING).sum())
        if self.words[row] > self.numbers[row] and (self.words[row] > 1 or not recurring):
            return True
        if self._numbers_are_names(row):
            return True
        if self.words[row]:
            raise InvalidInputError(
                "ambiguous_header",
                f"Line {self.lines[row]} could be column names or the first patient. "
                "Say which with the option `header`: true or false.",
            )
        return False

    def holds_units(self, row: int) -> bool:
        """Whether this row, under the names, gives their units."""
        if row >= len(self.text) - 1 or self.numbers[row]:
            return False
        columns = np.flatnonzero(self.numeric & (self.kinds[row] > Kind.MISSING))
        # A name that is merged over both rows is in both.
        cells = [self.text[row][column] for column in columns if self.text[row][column] != self.text[row - 1][column]]
        if not cells:  # dashes alone mean "no unit"; a patient's row would have an id
            return "-" in self.text[row] and set(self.text[row]) <= {"", "-"}
        return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells) and not self._recurring(row)

    def _outranks(self, row: int, earlier: int) -> bool:
        """Whether a later row of words is the header, and the earlier one a title or a row of group labels."""
        cells = [cell for cell in self.text[row] if cell]
        if self.holds_units(row) or self._recurring(row) or not self.fits[row] or self.caption[row]:
            return False
        if self.wide[earlier] and 2 * sum(map(explains_codes, cells)) >= len(cells):
            return False
        if self.caption[earlier] or not self.fits[earlier] or self.coverage[row] > self.coverage[earlier]:
            return True
        set_apart = self.lines[row] - self.lines[earlier] > row - earlier
        distinct = len(set(cells)) == len(cells) and self.words[row] == self.numeric.sum()
        repeats = len(set(self.text[earlier])) < len(self.text[earlier])
        terser = self.words[row] > 1 and _header_likeness(self.text[row]) > _header_likeness(self.text[earlier])
        return bool(self.coverage[row] == self.coverage[earlier] and distinct and (set_apart or repeats or terser))

    def _recurring(self, row: int) -> int:
        """How many of the row's words come again further down their columns, as levels do and names do not."""
        below = [other for other in self.text[row + 1 :] if other != self.text[row]]
        words = np.flatnonzero((self.kinds[row] == Kind.WORD) & ~self.numeric)
        return sum(any(other[column] == self.text[row][column] for other in below) for column in words)

    def _numbers_are_names(self, row: int) -> bool:
        """Whether a row of numbers is a header, as of wavelengths, years or sample numbers."""
        cells, below = self.text[row], self.text[row + 1 :]
        numbers = self._values(row)
        if len(set(numbers)) < len(numbers) or self._recurring(row):
            return False
        words = [column for column, kind in enumerate(self.kinds[row]) if kind == Kind.WORD]
        levels = [column for column in words if len({other[column] for other in below}) < len(below)]
        for column in words:
            role = role_of(cells[column])
            if (
                role is Role.ID
                or names_probes(cells[column])
                or (role not in (None, Role.PHONE) and column not in levels)
            ):
                return True
        if levels and _in_order(numbers, 3) and self._outlying(row):
            return True
        if not cells[0] and len({other[0] for other in below} - {""}) == len(below) and len(numbers) == len(cells) - 1:
            return all(number.is_integer() for number in numbers) or _in_order(numbers, 3)
        if numbers[:3] == [0, 1, 2] and _in_order(numbers, 3) and not _in_order(self._values(row + 1), 3):
            return len(numbers) > 5 or not all(value.is_integer() for value in self._values(row + 1))
        needed = 3 if self.words[row] else 8
        return _in_order(numbers, needed) and not _in_order(self._values(row + 1), 8)

    def _outlying(self, row: int) -> bool:
        """Whether each of the row's numbers lies outside the range of those below it."""
        values = np.array([[_number(cell) for cell in cells] for cells in self.text[row:]])
        inside = (np.fmin.reduce(values[1:]) <= values[0]) & (values[0] <= np.fmax.reduce(values[1:]))
        return not inside.any()

    def _values(self, row: int) -> list[float]:
        columns = np.flatnonzero(self.kinds[row] == Kind.NUMBER)
        return [_number(self.text[row][column]) for column in columns]


def _header_likeness(cells: list[str]) -> tuple[bool, int]:
    """A score that is higher for a header than for a title: a header often names an id, and has fewer spaces."""
    return any(role_of(cell) is Role.ID for cell in cells), -sum(cell.count(" ") for cell in cells)


def _number(cell: str) -> float:
    return as_number(cell.replace(",", "."))


def _in_order(numbers: list[float], at_least: int) -> bool:
    pairs = list(pairwise(numbers))
    return len(numbers) >= at_least and (all(a < b for a, b in pairs) or all(a > b for a, b in pairs))
