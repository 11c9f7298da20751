"""Steps that remove rows."""

from datetime import date
from typing import Self

import numpy as np
from pydantic import StrictBool, StrictFloat, model_validator

from pathwise.arrays import Floats, Mask
from pathwise.errors import InvalidInputError, listed
from pathwise.tables.deriving.dates import DateOptions, read_dates
from pathwise.tables.deriving.draft import Cells, Draft
from pathwise.tables.deriving.step import ColumnNames, Step, Text, Values, shown, warn_of_unused
from pathwise.tables.missing_codes import cells_among
from pathwise.tables.names import label

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Keep(Step, DateOptions):
    """Keep the rows that meet every condition given. A missing cell meets only `present: false`."""

    column: Text
    min: StrictFloat | date | None = None
    """The least value, which is itself included: a number, or a date such as 2020-01-31."""
    max: StrictFloat | date | None = None
    values: Values | None = None
    present: StrictBool | None = None

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if self.min is None and self.max is None and self.values is None and self.present is None:
            raise ValueError("give `min`, `max`, `values` or `present`")
        return self

    def apply(self, draft: Draft) -> str:
        rows, condition = self._matching(draft, "keep")
        draft.keep(rows)
        return f"Kept rows where {condition}"

    def _matching(self, draft: Draft, step: str) -> tuple[Mask, str]:
        cells = draft.cells(self.column)
        rows, conditions = np.ones(draft.rows, bool), []
        if self.present is not None:
            rows &= cells.present == self.present
            conditions.append("present" if self.present else "missing")
        if self.values is not None:
            warn_of_unused(draft, cells, self.values, step)
            rows &= cells_among(*cells, self.values)
            conditions.append(f"{'among ' * (len(self.values) > 1)}{shown(cells, self.values)}")
        for bound, within, words in ((self.min, np.greater_equal, "at least"), (self.max, np.less_equal, "at most")):
            if isinstance(bound, date):
                rows &= within(read_dates(draft, cells, self).calendar_days(), bound.toordinal())
                conditions.append(f"{words} {bound.isoformat()}")
            elif bound is not None:
                rows &= within(_numbers(draft, cells), bound)
                conditions.append(f"{words} {label(bound)}")
        return rows, f"{cells.column.name!r} is {' and '.join(conditions)}"


class Drop(Keep):
    """Remove exactly the rows that `keep` would keep."""

    def apply(self, draft: Draft) -> str:
        rows, condition = self._matching(draft, "drop")
        draft.keep(~rows)
        return f"Dropped rows where {condition}"


class Distinct(Step):
    """Of rows that are equal, keep the first. Two missing cells are equal."""

    columns: ColumnNames | None = None
    """Default: every column."""

    def apply(self, draft: Draft) -> str:
        names = [draft.column(name).name for name in self.columns or draft.names]
        draft.keep(~_repeats(draft, names))
        return f"Kept the first row for each {listed(names)}" if self.columns else "Removed repeated rows"


def _numbers(draft: Draft, cells: Cells) -> Floats:
    name, numbers = cells.column.name, cells.numbers()
    if cells.column.type == "date":
        detail = f"Column {name!r} holds dates, so give `min` and `max` as dates, such as 2020-01-31."
        raise InvalidInputError("invalid_step", detail, [name])
    if (text := cells.present & np.isnan(numbers)).any():
        cure = "Deal with them first by `missing` or `recode`, or choose rows by `values`."
        raise draft.refusal(name, text, "has cells that are not numbers", cure)
    return numbers


def _repeats(draft: Draft, names: list[str]) -> Mask:
    """The rows that equal an earlier one. A hash proposes each row's twin, and the cells themselves confirm it."""

    def bits(values: Floats) -> np.typing.NDArray[np.uint64]:
        # Every gap becomes one value, and adding 0 turns -0 into 0.
        return (np.fmin(values, np.inf) + 0.0).view(np.uint64)

    hashes = np.zeros(draft.rows, np.uint64)
    for name in names:
        hashes ^= bits(draft.cells(name).values)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _ODD_MULTIPLIER
    repeats, unsettled = np.zeros(draft.rows, bool), np.arange(draft.rows)
    while True:
        _, first, group = np.unique(hashes[unsettled], return_index=True, return_inverse=True)
        twins = unsettled[first[group]]
        rows, twins = unsettled[twins != unsettled], twins[twins != unsettled]
        if not rows.size:
            return repeats
        equal = np.ones(len(rows), bool)
        for name in names:
            values = draft.cells(name).values
            equal &= bits(values[rows]) == bits(values[twins])
        repeats[rows[equal]], unsettled = True, rows[~equal]
