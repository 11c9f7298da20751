"""Rows around the header that describe the columns, as cBioPortal, TCGA and hand-made sheets have them."""

import re

import numpy as np

from pathwise.arrays import Indices
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.reading.likeness import Patients, explains_codes, recurs
from pathwise.tables.reading.roles import Role, role_of
from pathwise.tables.spellings import Kind, kind_of

_ROWS, _COLUMNS, _MOST_DESCRIPTIONS = 20, 50, 4
_TYPE = re.compile(
    r"#?(?:string|number|boolean|numeric|integer|int|float|double|text|date|categorical|continuous|discrete|nominal"
    r"|ordinal|binary|character|factor)",
    re.IGNORECASE,
)
_NO_ANSWER = re.compile(r"(?:not?|lost|unable|too|below|above|see|n)\b", re.IGNORECASE)
_COLUMN_NUMBER = re.compile(r"\(?([0-9]{1,6})(?:\.0?|\))?")


def marked_header(raw: RawTable) -> int | None:
    """The row of names, if the rows around it show which one it is."""
    top = raw.text(np.arange(min(raw.height, _ROWS)), np.arange(min(raw.width, _COLUMNS)))
    comments = next((row for row, cells in enumerate(top) if not cells[0].startswith("#")), 0)
    for row, cells in enumerate(top[:-1]):
        # cBioPortal gives each column's type and then its priority, in rows that start with #.
        if _gives_types(cells) and (any(cell.startswith("#") for cell in cells) or _has_numbers([top[row + 1][1:]])):
            names = next((at for at in range(row + 1, min(row + 4, len(top))) if _names_alone(top, at)), None)
            if names is not None:
                return names
        if row and _gives_data_elements(cells):  # TCGA has one or two rows of names above these
            return row - 2 if row > 1 and sum(map(bool, top[row - 2])) >= sum(map(bool, top[row - 1])) else row - 1
        numbers = _column_numbers(cells) or _column_numbers(cells[1:])
        if numbers and row + 2 < len(top) and _names_alone(top, row + 1) and not _has_numbers(top[:row]):
            return row + 1
    described = comments > 1 and all(top[comments - 1][:2])
    return comments if described and _names_alone(top, comments) and _has_numbers(top[comments + 1 :]) else None


def description_rows(patients: Patients) -> Indices:
    """The rows right under the names that give other names, types, column numbers or the meaning of codes."""
    rows = range(1, min(patients.raw.height - 1, 1 + _MOST_DESCRIPTIONS))
    if elements := [row for row in rows[:2] if _gives_data_elements(patients.cells(row))]:
        return np.arange(1, elements[0] + 1)
    return np.arange(1, next((row for row in rows if not _describes(patients, row)), rows.stop))


def _describes(patients: Patients, row: int) -> bool:
    cells = patients.cells(row)
    if counts_along(cells):
        # A patient may well score 1, 2, 3, but not in columns of words, nor all along a long row.
        wordy = sum(not _has_numbers([[each[at] for each in patients.text]]) for at in patients.columns)
        return len(cells) > 9 or wordy > 1 or (wordy == 1 and len(cells) > 4)
    if patients.lacks_id(row) and 2 * sum(map(explains_codes, cells)) >= sum(map(bool, cells)) > 0:
        return True
    if patients.resemble(row):
        return False
    if patients.has_codes_explained(row) or _gives_types(cells):
        return True
    words = patients.words_for_numbers(row)
    if not all(cells[1:]) or len(set(words)) < len(words) or 2 * len(words) <= patients.numeric.sum():
        return False
    if role_of(cells[0]) is Role.ID or any(cell == name for cell, name in zip(cells, patients.names, strict=True)):
        return True
    # "unknown, refused, not done" is a patient. Labels are longer.
    labels = [word for word in words if not word.isalpha() and not _NO_ANSWER.match(word)]
    return len(words) > 1 and 2 * len(labels) > len(words)


def counts_along(cells: list[str]) -> bool:
    return _column_numbers(cells) == list(range(1, len(cells) + 1))


def _gives_types(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return sum(bool(_TYPE.fullmatch(cell)) for cell in filled) > max(1, 0.75 * len(filled))


def _gives_data_elements(cells: list[str]) -> bool:
    return 2 * sum(cell.startswith("CDE_ID:") for cell in cells) > sum(map(bool, cells))


def _column_numbers(cells: list[str]) -> list[int]:
    """The filled cells, if they are whole numbers that rise."""
    found = [_COLUMN_NUMBER.fullmatch(cell) for cell in cells if cell]
    numbers = [int(each[1]) for each in found if each]
    return numbers if len(numbers) == len(found) > 1 and (np.diff(numbers) > 0).all() else []


def _names_alone(top: list[list[str]], row: int) -> bool:
    """Whether the row is one of distinct words, unlike those below them."""
    cells = top[row]
    names = list(filter(None, cells))
    if cells[0].startswith("#") or 2 * len(names) <= len(cells) or 4 * len(set(names)) <= 3 * len(names):
        return False
    below = (recurs(cell, (other[at] for other in top[row + 1 :])) for at, cell in enumerate(cells) if cell)
    return all(kind_of(name) == Kind.WORD for name in names) and not any(below)


def _has_numbers(rows: list[list[str]]) -> bool:
    return any(kind_of(cell) == Kind.NUMBER for cells in rows for cell in cells)
