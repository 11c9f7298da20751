"""Rows around the header that describe the columns, as cBioPortal, TCGA and hand-made sheets have them."""

import re

import numpy as np

from pathwise.arrays import Indices
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.reading.likeness import Patients
from pathwise.tables.spellings import Kind, kind_of

_ROWS, _COLUMNS, _MOST_DESCRIPTIONS = 20, 50, 4
_TYPE = re.compile(
    r"#?(?:string|number|boolean|numeric|integer|int|float|double|text|date|categorical|continuous|discrete|nominal"
    r"|ordinal|binary|character|factor)",
    re.IGNORECASE,
)
_COLUMN_NUMBER = re.compile(r"\(?([0-9]{1,6})(?:\.0?|\))?")


def marked_header(raw: RawTable) -> int | None:
    """The row of names, if the rows around it show which one it is."""
    top = raw.text(np.arange(min(raw.height, _ROWS)), np.arange(min(raw.width, _COLUMNS)))
    comments = next((row for row, cells in enumerate(top) if not cells[0].startswith("#")), 0)
    if any(_gives_types(cells) for cells in top[:comments]) and _all_names(top[comments]):  # cBioPortal
        return comments
    if comments > 1 and _all_names(top[comments]) and _has_numbers(top[comments + 1 :]):
        return comments
    for row, cells in enumerate(top[:-1]):
        if row and _gives_data_elements(cells):  # TCGA has one or two rows of names above these
            return row - 2 if row > 1 and all(top[row - 2]) else row - 1
        if _numbers_columns(cells) and _all_names(top[row + 1]) and not _has_numbers(top[:row]):
            below = top[row + 2 :]
            if below and not any(name == other[at] for other in below for at, name in enumerate(top[row + 1]) if name):
                return row + 1
    return None


def description_rows(patients: Patients) -> Indices:
    """The rows right under the names that give other names, types, column numbers or the meaning of codes."""
    rows = range(1, min(patients.raw.height - 1, 1 + _MOST_DESCRIPTIONS))
    if elements := [row for row in rows[:2] if _gives_data_elements(patients.cells(row))]:
        return np.arange(1, elements[0] + 1)
    return np.arange(1, next((row for row in rows if not _describes(patients, row)), rows.stop))


def _describes(patients: Patients, row: int) -> bool:
    cells = patients.cells(row)
    if all(cells) and _numbers_columns(cells):
        # A patient may well score 1, 2, 3, but not in a column of words, nor all along a long row.
        return len(cells) > 2 and cells[0] != "0" and (len(cells) > 9 or not patients.numeric.all())
    if patients.resemble(row):
        return False
    if patients.has_codes_explained(row) or _gives_types(cells):
        return True
    words = patients.words_for_numbers(row)
    renames = sum(cell == name != "" for cell, name in zip(cells, patients.names, strict=True))
    # With two columns alone, "refused, not done" could be a patient.
    enough = 1 if renames else 2 if len(cells) > 2 else 3
    return len(set(words)) == len(words) >= enough and 2 * len(words) > patients.numeric.sum() and all(cells[1:])


def _gives_types(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(filled) > 1 and all(map(_TYPE.fullmatch, filled))


def _gives_data_elements(cells: list[str]) -> bool:
    return 2 * sum(cell.startswith("CDE_ID:") for cell in cells) > sum(map(bool, cells))


def _numbers_columns(cells: list[str]) -> bool:
    """Whether the filled cells count along, from 0 or 1."""
    found = [_COLUMN_NUMBER.fullmatch(cell) for cell in cells if cell]
    numbers = [int(each[1]) for each in found if each]
    return len(numbers) == len(found) > 1 and numbers[0] < 3 and bool((np.diff(numbers) == 1).all())


def _all_names(cells: list[str]) -> bool:
    names = list(filter(None, cells))
    distinct = 4 * len(set(names)) > 3 * len(names)
    return 2 * len(names) > len(cells) and distinct and all(kind_of(name) == Kind.WORD for name in names)


def _has_numbers(rows: list[list[str]]) -> bool:
    return any(kind_of(cell) == Kind.NUMBER for cells in rows for cell in cells)
