"""The typed table that every other layer works from.

All cells live in one matrix, so that 50,000 columns cost no more than 50,000 rows. A column of text holds
positions in its `levels`. Messages count rows from 1, without the header.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, Notice, listed, ranked
from pathwise.tables.lineage import Change
from pathwise.tables.names import Names, label, suggestion

ColumnType = Literal["numeric", "categorical", "date", "identifier"]
_COLUMN_WARNINGS = ("repeated_names", "thousands_separator", "mixed_decimal_marks", "text_as_missing")


class Column(NamedTuple):
    name: str
    type: ColumnType
    # None when the matrix holds the numbers themselves. A numeric column keeps its text here if it has unreadable
    # cells, or numbers such as 250.1 and 250.10 that a job may want as separate levels.
    levels: tuple[str, ...] | None = None
    missing_codes: tuple[str, ...] = ()  # values, such as -999, that were declared to mean missing
    label: str | None = None  # a description, as SPSS, Stata and SAS keep one

    @property
    def unreadable(self) -> bool:
        """Whether this is a column of numbers with cells, such as <0.01, that are not numbers."""
        return self.type == "numeric" and self.levels is not None and any(map(math.isnan, map(as_number, self.levels)))

    @property
    def has_numbers(self) -> bool:
        """Whether this is a column of numbers, all of them readable."""
        return self.type == "numeric" and not self.unreadable


@dataclass(frozen=True)
class FeatureTable:
    """Features in chain order: group by group, and by position within each. Names are the table's own."""

    features: tuple[str, ...]
    groups: tuple[str, ...]
    positions: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """Methods that take a column's name forgive case and spaces, and refuse an unknown one (`unknown_column`)."""

    columns: tuple[Column, ...]
    values: Floats  # rows by columns, column-major; NaN is missing
    warnings: tuple[Notice, ...] = ()
    detected: Mapping[str, Any] = field(default_factory=dict)  # how the file was read, as plain JSON
    feature_table: FeatureTable | None = None
    lineage: tuple[Change, ...] = ()  # oldest first; empty for an upload

    @property
    def rows(self) -> int:
        return len(self.values)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def missing(self) -> Indices:
        """The number of missing cells in each column."""
        return np.asarray(np.isnan(self.values).sum(axis=0))

    @cached_property
    def _names(self) -> Names:
        return Names(self.names)

    def find(self, name: str) -> str | None:
        """The table's own spelling of a name, if it has that column."""
        return self._names.find(name)

    def position(self, name: str) -> int:
        position = self._names.position(name)
        if position is None:
            raise unknown_column(name, self.names)
        return position

    def column(self, name: str) -> Column:
        return self.columns[self.position(name)]

    def is_missing(self, name: str) -> Mask:
        return np.isnan(self.values[:, self.position(name)])

    def matrix(self, names: Iterable[str]) -> Floats:
        """A column-major copy of these columns as numbers. Refuses cells that are not (`non_numeric_values`)."""
        positions = [self.position(name) for name in names]
        matrix = self.values.T[positions].T
        for target, position in enumerate(positions):
            if self.columns[position].levels is not None:
                name = self.names[position]
                if (rows := self.unreadable_rows(name)).size:
                    raise InvalidInputError("non_numeric_values", not_numbers(name, rows), [name])
                matrix[:, target] = self._text_as_numbers(name)
        return matrix

    def numbers(self, name: str) -> Floats:
        return self.matrix([name])[:, 0]

    def unreadable_rows(self, name: str) -> Indices:
        """The rows whose cell is neither a number nor missing."""
        return np.flatnonzero(np.isnan(self._text_as_numbers(name)) & ~self.is_missing(name))

    def codes(self, name: str) -> tuple[Indices, tuple[str, ...]]:
        """Any column as levels: each row's position among them (-1 if missing), and the levels that occur.

        They are in code-point order, or in numeric order if all are numbers.
        """
        position = self.position(name)
        values, levels = self.values[:, position], self.columns[position].levels
        present = ~np.isnan(values)
        codes = np.full(self.rows, -1, dtype=np.intp)
        seen, codes[present] = np.unique(values[present], return_inverse=True)
        return codes, tuple(label(value) if levels is None else levels[int(value)] for value in seen.tolist())

    def labels(self, name: str) -> list[str | None]:
        """Any column as text, such as ids to echo."""
        codes, levels = self.codes(name)
        lookup = [*levels, None]
        return [lookup[code] for code in codes.tolist()]

    def cells(self, name: str) -> list[float | str | None]:
        """A column as JSON would carry it: numbers if it is cleanly numeric, else text."""
        position = self.position(name)
        if self.columns[position].levels is not None:
            return list(self.labels(name))
        return [None if value != value else value for value in self.values[:, position].tolist()]

    def take(self, rows: Indices | Mask) -> "Table":
        return replace(self, values=np.asfortranarray(self.values[rows]))

    def warnings_about(self, names: Iterable[str]) -> tuple[Notice, ...]:
        """The reader's warnings that could affect a prediction made from these columns."""
        read = set(names)
        return tuple(
            notice
            for notice in self.warnings
            if notice.code.startswith(("skipped_", "row_names"))
            or (notice.code in _COLUMN_WARNINGS and not read.isdisjoint(notice.columns))
        )

    def describe(self) -> dict[str, Any]:
        """What a dataset's answer says of the table, as plain JSON."""
        return {
            "rows": self.rows,
            "columns": [
                {"name": column.name, "type": column.type, "missing": missing}
                | ({"label": column.label} if column.label else {})
                for column, missing in zip(self.columns, self.missing.tolist(), strict=True)
            ],
            "warnings": [notice.as_json() for notice in ranked(self.warnings)],
            "detected": dict(self.detected),
            "missing_codes": {column.name: [*column.missing_codes] for column in self.columns if column.missing_codes},
            "source": self.lineage[-1].dataset_id if self.lineage else None,
            "steps": list(map(asdict, self.lineage)),
        }

    def _text_as_numbers(self, name: str) -> Floats:
        codes, levels = self.codes(name)
        return np.asarray(np.array([*map(as_number, levels), np.nan])[codes])


class Source(NamedTuple):
    """A stored dataset that another is made from."""

    id: str
    name: str
    table: Table


def unknown_column(name: str, names: Sequence[str]) -> InvalidInputError:
    hint = suggestion(name, names) or f" Its columns are {listed(names)}."
    return InvalidInputError("unknown_column", f"The table has no column {name!r}.{hint}", [name])


def as_number(level: str) -> float:
    """The finite number that a level spells, or NaN."""
    try:
        number = float(level)
    except ValueError:
        return np.nan
    return number if abs(number) < np.inf and level.isascii() and "_" not in level else np.nan


def name_rows(rows: Indices) -> str:
    """Rows for a message, from their 0-based positions."""
    return f"row{'s' * (len(rows) > 1)} {listed((rows + 1).tolist())}"


def not_numbers(name: str, rows: Indices) -> str:
    return (
        f"Column {name!r} has cells that are not plain numbers, in {name_rows(rows)} (not counting the header). "
        "Correct them, or declare their text missing: by the upload's option `missing`, or the step of that name. "
        "A job can also leave the column out (`columns.exclude`) or use it as levels (`columns.categorical`)."
    )
