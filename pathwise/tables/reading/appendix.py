"""A legend, or rows of statistics, below a table whose first row holds the names."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from pathwise.arrays import Floats, Indices
from pathwise.tables.reading.likeness import Patients
from pathwise.tables.reading.roles import role_of
from pathwise.tables.spellings import Kind, kind_of
from pathwise.tables.table import as_number

_MOST_LEGEND_ROWS, _MOST_STATISTICS, _MOST_COLUMNS, _FEWEST_PATIENTS = 60, 10, 30, 4
# A column with more distinct values than this is a measurement, whose maximum a patient seldom ties.
_MANY = 6
_HEADING = re.compile(r"(?:legende?|key|codes?|coding|codebook|abbreviations?|notes?)\s*:?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(?:max|min)(?:im(?:um|a|o))?\b.{0,10}"
    r"|(?:highest|lowest|mean|average|avg|median|sum|total|std|st\.? ?dev)\b.{0,10}"
    r"|s\.?d\.?|standard deviation|count|n|[257][05]%",
    re.IGNORECASE,
)
_STATISTICS: tuple[Callable[[Floats], Any], ...] = (
    np.max,
    np.min,
    np.sum,
    np.mean,
    np.median,
    len,
    lambda values: np.std(values, ddof=1),
    lambda values: np.percentile(values, 25),
    lambda values: np.percentile(values, 75),
)


def legend_rows(patients: Patients) -> Indices:
    """The last rows, if none is like a patient and some explain codes, or if a heading such as "Key" leads them."""
    raw = patients.raw
    rows = range(raw.height - 1, max(raw.height - 1 - _MOST_LEGEND_ROWS, 1), -1)
    start = next((row + 1 for row in rows if patients.resemble(row)), rows.stop + 1)
    if not any(map(patients.has_codes_explained, range(start, raw.height))):
        start = raw.height
    # Under a heading, a code and its meaning may have a cell each.
    usual = raw.filled[patients.rows].sum(axis=1).max()
    for row in rows:
        cells = list(filter(None, patients.cells(row)))
        if row < start and len(cells) >= usual:
            break
        if len(cells) == 1 and _HEADING.fullmatch(cells[0]) and not patients.resemble(row):
            start = min(start, row)
    # With no heading, a legend has no ids, and has text where the patients have numbers.
    first = next((row + 1 for row in rows if not _is_legend_like(patients, row, usual)), rows.stop + 1)
    if first < raw.height - 1 or (first < raw.height and raw.lines[first] > raw.lines[first - 1] + 1):
        start = min(start, first)
    return np.arange(start, raw.height)


def _is_legend_like(patients: Patients, row: int, usual: int) -> bool:
    cells = patients.cells(row)
    kinds = [kind_of(cell) for cell in cells]
    texts = sum(kind >= Kind.MEASUREMENT for kind, numeric in zip(kinds, patients.numeric, strict=True) if numeric)
    texts += sum(cell in patients.names for cell in cells if cell)
    return patients.lacks_id(row) and sum(map(bool, cells)) < usual and texts >= max(kinds.count(Kind.NUMBER), 1)


def statistic_rows(patients: Patients) -> Indices:
    """The last rows, if they have no id and their numbers are the maxima, means or such of the columns above."""
    raw, columns = patients.raw, np.flatnonzero(patients.numeric)[:_MOST_COLUMNS]
    rows = range(raw.height - 1, max(raw.height - 1 - _MOST_STATISTICS, _FEWEST_PATIENTS), -1)
    if not len(columns) or not rows:
        return np.arange(0)
    first = next((row + 1 for row in rows if not _is_anonymous(patients, row)), rows.stop + 1)
    # A patient who has no id may stand right above the statistics.
    for start in range(first, raw.height):
        above = [_numbers(raw.column(column)[1:start]) for column in columns.tolist()]
        if all(_summarizes(patients, row, columns, above) for row in range(start, raw.height)):
            return np.arange(start, raw.height)
    wordless = all(kind_of(cell) <= Kind.NUMBER for cell in patients.cells(rows[0]))
    return np.array(rows[:1] if wordless and _maxima_tied(patients) > 2 else [], dtype=np.intp)


def doubts_last_row(patients: Patients) -> bool:
    """Whether the last row, though it is kept, may be no patient."""
    raw, last = patients.raw, patients.raw.height - 1
    if last <= _FEWEST_PATIENTS:
        return False
    alone_without_id = patients.lacks_id(last) and raw.filled[:last, 0].all()
    return bool(alone_without_id or _is_labelled(patients, last) or _maxima_tied(patients) > 1)


def _is_anonymous(patients: Patients, row: int) -> bool:
    """Whether the row has a statistic's name, or nothing, where every patient has an id or a level."""
    cells = patients.cells(row)
    words = [cell for cell, numeric in zip(cells, patients.numeric, strict=True) if cell and not numeric]
    if _is_labelled(patients, row):
        return True
    named = ~patients.numeric
    named[0] |= role_of(patients.names[0]) is not None or patients.raw.filled[1 : patients.rows[-1], 0].all()
    lacks = any(not cells[column] for column in np.flatnonzero(named & patients.always_filled))
    return lacks and not words


def _is_labelled(patients: Patients, row: int) -> bool:
    column, label = next(((at, cell) for at, cell in enumerate(patients.cells(row)) if cell), (0, ""))
    return bool(_STATISTIC.fullmatch(label)) and (patients.raw.column(column) == label).sum() == 1


def _summarizes(patients: Patients, row: int, columns: Indices, above: list[Floats]) -> bool:
    cells = patients.cells(row)
    pairs = [(cells[column], values[~np.isnan(values)]) for column, values in zip(columns, above, strict=True)]
    pairs = [(cell, values) for cell, values in pairs if len(values) > 1 and not np.isnan(_number(cell))]
    if _is_labelled(patients, row):
        # In place of an id such as P07, and with no level beside it, the label is enough. It may be a scale's maximum.
        numbered = patients.have_ids and not any(each[0].replace(" ", "").isalpha() for each in patients.text)
        if numbered and cells[0] and not any(cells[at] for at in np.flatnonzero(~patients.numeric) if at):
            return True
        needed = 0.8 * len(pairs)
    elif sum(len(np.unique(values)) > _MANY for _, values in pairs) > (0 if patients.have_ids else 1):
        needed = len(pairs)
    else:
        return False
    return any(
        sum(_rounds_to(statistic(values), cell) for cell, values in pairs) >= needed > 0 for statistic in _STATISTICS
    )


def _maxima_tied(patients: Patients) -> int:
    """The number of measurements, if the last row ties the maximum of every column and repeats no other row."""
    raw, last = patients.raw, patients.raw.height - 1
    cells = patients.cells(last)
    columns = [at for at in np.flatnonzero(patients.numeric)[:_MOST_COLUMNS].tolist() if cells[at]]
    if any(_number(row[at]) > _number(cells[at]) for row in patients.text for at in columns):
        return 0
    ties_all = np.ones(last - 1, dtype=bool)
    for at in columns:
        values = _numbers(raw.column(at)[1:last])
        if np.fmax.reduce(values) != _number(cells[at]):
            return 0
        ties_all &= values == _number(cells[at])
    return 0 if ties_all.any() else sum(len({row[at] for row in patients.text}) > _MANY for at in columns)


def _rounds_to(value: float, cell: str) -> bool:
    decimals = len(cell.replace(",", ".").partition(".")[2])
    return bool(abs(value - _number(cell)) <= 0.5 * 10.0**-decimals + 1e-9 * abs(value))


def _numbers(cells: pl.Series) -> Floats:
    return cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()


def _number(cell: str) -> float:
    return as_number(cell.replace(",", "."))
