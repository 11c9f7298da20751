"""The columns of a table that hold an outcome, read as numbers, events or follow-up times."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError
from pathwise.fields import Stored
from pathwise.tables.names import Levels, label, level_key
from pathwise.tables.patients import per_patient
from pathwise.tables.table import Table, name_rows

# Codings that say for themselves which class is the event.
SELF_EVIDENT = (("0", "1"), ("false", "true"))
CHECK_POSITIVE = "Check `outcome.positive` against the dataset's summary of that column."


class Classes(Stored):
    """The outcome's levels on each side."""

    positive: Annotated[list[str], Field(min_length=1)]
    negative: list[str]
    competing: list[str] = Field([], exclude_if=lambda levels: not levels)

    @property
    def labels(self) -> tuple[str, str]:
        """What a negative and a positive case are called."""
        positive = " or ".join(self.positive)
        return " or ".join(self.negative) or f"not {positive}", positive


@dataclass(frozen=True)
class OutcomeColumns:
    """Readers give one value per row of the table, and NaN where there is none."""

    table: Table
    column: str
    time: str | None = None
    positive: tuple[object, ...] = ()
    negative: tuple[object, ...] = ()  # none means every class that is not positive
    categorical: bool = False  # the job says that the column's numbers are codes
    patients: Indices | None = None  # in a long table of visits, a value on one of a patient's rows counts for all
    competing: tuple[object, ...] = ()
    start: str | None = None
    continuous: bool = False  # the job says that even two numbers are no classes

    @property
    def levels(self) -> tuple[str, ...]:
        return self.table.codes(self.column)[1]

    def numbers(self) -> Floats:
        return self._by_patient(self.table.numbers(self.column), self.column)

    def events(self) -> tuple[Floats, Classes]:
        """1 for a positive class and 0 for a negative one. One alone is allowed, as in a small external cohort."""
        levels, positive = self.levels, self._positive_levels()
        competing = self._spelled(self.competing)
        negative = self._spelled(self.negative) or [level for level in levels if level not in positive + competing]
        for side, named in [("positive", positive), ("negative", negative)]:
            if not set(competing).isdisjoint(named):
                fault = f"has a class that is both {side} and competing. Name each in just one of"
                raise self.refusal("conflicting_classes", f"{fault} `outcome.{side}` and `outcome.competing`.")
        if not set(positive).isdisjoint(negative):
            fault = "has a class that is both positive and negative. Name each in just one of"
            raise self.refusal("conflicting_classes", f"{fault} `outcome.positive` and `outcome.negative`.")
        sides = np.select([np.isin(levels, positive), np.isin(levels, negative + competing)], [1.0, 0.0], np.nan)
        return np.r_[sides, np.nan][self._codes()], Classes(positive=positive, negative=negative, competing=competing)

    def in_classes(self, levels: list[str]) -> Floats:
        return np.append(np.isin(self.levels, levels), 0.0)[self._codes()]

    def in_other_classes(self, y: Floats) -> Mask:
        """The rows that `events` left without an outcome because their class is not named."""
        return np.isnan(y) & (self._codes() >= 0) if self.negative else np.zeros(len(y), bool)

    def times(self, name: str, y: Floats) -> Floats:
        """The times at which follow-up starts or ends. Every row that has an outcome in `y` needs one."""
        if self.table.column(name).type == "date":
            detail = (
                f"The follow-up column {name!r} holds dates. Give the time since each patient's start, as a number."
            )
            raise InvalidInputError("invalid_time", detail, [name])
        time = self._by_patient(self.table.numbers(name), name)
        for bad, code, fault in [(np.isnan(time), "missing_time", "missing"), (time < 0, "invalid_time", "negative")]:
            if (rows := np.flatnonzero(bad & ~np.isnan(y))).size:
                detail = f"The follow-up time {name!r} is {fault} in {name_rows(rows)}. Correct or remove those rows."
                raise InvalidInputError(code, detail, [name])
        return time

    def strata(self, name: str, y: Floats) -> Indices:
        """Each row's place among the column's levels. Every row that has an outcome in `y` needs one."""
        codes = self._codes(name)
        if (rows := np.flatnonzero((codes < 0) & ~np.isnan(y))).size:
            detail = f"The stratum {name!r} is missing in {name_rows(rows)}. Fill it in, or remove those rows."
            raise InvalidInputError("invalid_strata", detail, [name])
        return codes

    def per_row(self, name: str, y: Floats, role: str, code: str) -> Floats:
        """A column of numbers that every row with an outcome in `y` must have."""
        values = self._by_patient(self.table.numbers(name), name)
        if (rows := np.flatnonzero(np.isnan(values) & ~np.isnan(y))).size:
            detail = f"The {role} {name!r} is missing in {name_rows(rows)}. Fill it in, or remove those rows."
            raise InvalidInputError(code, detail, [name])
        return values

    def require_named_classes(self) -> None:
        """A class that training never meets is far more often a typing mistake than a wish."""
        levels = Levels(self.levels)
        if any(levels.find(value) is None for value in self.positive):
            raise self.refusal("unknown_level", f"does not hold every value given as positive. {CHECK_POSITIVE}")
        for side, values in [("negative", self.negative), ("competing", self.competing)]:
            if any(levels.find(value) is None for value in values):
                cure = f"Check `outcome.{side}` against the dataset's summary of that column."
                raise self.refusal("unknown_level", f"does not hold every value given as {side}. {cure}")

    def refusal(self, code: str, fault: str) -> InvalidInputError:
        return InvalidInputError(code, f"The outcome {self.column!r} {fault}", [self.column])

    def _by_patient(self, values: Floats, column: str) -> Floats:
        return values if self.patients is None else per_patient(values, self.patients, column, "inconsistent_outcome")

    def _codes(self, column: str | None = None) -> Indices:
        codes = self.table.codes(column or self.column)[0]
        known = self._by_patient(np.where(codes < 0, np.nan, codes), column or self.column)
        return np.nan_to_num(known, nan=-1).astype(np.intp)

    def _positive_levels(self) -> list[str]:
        levels = self.levels
        keys = {level_key(level) for level in levels}
        wanted = self.positive or [coding[1] for coding in SELF_EVIDENT if keys <= set(coding)]
        if not wanted:
            fault = (
                f"has {len(levels)} classes that are not 0/1 or true/false. "
                "Say in `outcome.positive` which of them count as the event."
            )
            raise self.refusal("positive_class_required", fault)
        return self._spelled(wanted)

    def _spelled(self, values: Iterable[object]) -> list[str]:
        """In the table's spelling where it has them."""
        known = Levels(self.levels)
        return list(dict.fromkeys(known.find(value) or label(value) for value in values))
