"""Dates as periods: days, weeks, months, quarters or years."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, get_args

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError

Period = Literal["day", "week", "month", "quarter", "year"]
Scale = Literal["calendar", "years", "day_numbers"]

EPOCH = date(1970, 1, 1)
MOST_PERIODS = 200
# Without a choice, periods are the shortest that keep to these.
USUAL_PERIODS, USUAL_PATIENTS = 24, 100
DAYS_IN: dict[Period, int] = {"day": 1, "week": 7, "month": 30, "quarter": 91, "year": 365}


@dataclass(frozen=True)
class Timeline:
    """When each patient was scored, in rising order: as days since 1970, as years, or as days from an unknown one."""

    days: Floats
    scale: Scale = "calendar"

    def settle(self, asked: Period | None) -> Period:
        if self.scale == "years":
            if asked not in (None, "year"):
                raise InvalidInputError("invalid_period", "The dates are years. Leave `period` out.")
            return "year"
        if asked is None:
            most = min(USUAL_PERIODS, max(len(self.days) // USUAL_PATIENTS, 4))
            return next((period for period in get_args(Period) if len(self._starts(period)) <= most), "year")
        if len(self._starts(asked)) > MOST_PERIODS:
            detail = f"The dates fall in more than {MOST_PERIODS} {asked}s. Choose a longer `period`."
            raise InvalidInputError("invalid_period", detail)
        return asked

    def split(self, period: Period) -> Iterator[tuple[str, slice]]:
        """The name and the patients of each period that has some."""
        starts = self._starts(period).tolist()
        for start, stop in zip(starts, [*starts[1:], len(self.days)], strict=False):
            yield self.name(start, period), slice(start, stop)

    def name(self, patient: int, period: Period) -> str:
        whole = int(np.floor(self.days[patient]))
        if self.scale == "years":
            return str(whole)
        if self.scale == "day_numbers":
            first = whole - whole % DAYS_IN[period]
            return f"day {first}" if period == "day" else f"days {first} to {first + DAYS_IN[period] - 1}"
        day = EPOCH + timedelta(whole)
        forms = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}
        return f"{day.year}-Q{(day.month + 2) // 3}" if period == "quarter" else day.strftime(forms[period])

    def _starts(self, period: Period) -> Indices:
        """The first patient of each period."""
        firsts = _changes(np.floor(self.days))
        return firsts[_changes(self._numbered(np.floor(self.days[firsts]).astype(np.int64), period))]

    def _numbered(self, days: Indices, period: Period) -> Indices:
        if self.scale != "calendar":
            return days if self.scale == "years" else days // DAYS_IN[period]
        if period in ("day", "week"):
            return (days + EPOCH.weekday()) // DAYS_IN[period]
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        return months // {"month": 1, "quarter": 3, "year": 12}[period]


def _changes(values: Floats | Indices) -> Indices:
    return np.flatnonzero(np.diff(values, prepend=values[:1] - 1))
