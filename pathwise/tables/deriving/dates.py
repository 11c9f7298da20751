"""A column of dates as day numbers. Where a date has two readings, the caller must say which is meant."""

import re
from contextlib import suppress
from datetime import date
from functools import cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, StrictInt

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError
from pathwise.tables.deriving.draft import Cells, Draft
from pathwise.tables.spellings import COMPACT_DATE, MONTH_NAMES, SMALLEST_DAY_NUMBER, WEEKDAY

Order = Literal["dmy", "mdy", "ymd"]

_LARGEST_DAY_NUMBER = 100_000
_LONGEST_DATE = 60
_CLOCK = re.compile(
    r"(?:t|,? +|:)(?P<h>[01]?[0-9]|2[0-3]):(?P<m>[0-5][0-9])(?::(?P<s>[0-6][0-9](?:[.,][0-9]+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|(?P<sign>[-+])(?P<zh>[01][0-9]):?(?P<zm>[0-5][0-9])?)?$"
)
_COMPACT = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})(?:t?([0-9]{2})([0-9]{2})([0-9]{2})?(z?))?")
_WEEKDAY = re.compile(f"^{WEEKDAY}")
_FILLER = re.compile(r"(?<=[0-9])(?:st|nd|rd|th)\b|\bof\b|[-/.,年月日]")
_PART = re.compile(r"[0-9]+|[^\s0-9]+")
_MONTHS = [re.compile(name) for name in MONTH_NAMES]


class DateOptions(BaseModel, use_attribute_docstrings=True):
    order: Order | None = None
    """The order of day, month and year in dates such as 03/04/2020. Default: the only one that fits the column."""
    latest_year: Annotated[StrictInt, Field(ge=1900, le=2199)] | None = None
    """For years of two digits: the latest that they can mean. With 2030, 30 is 2030 and 31 is 1931."""


class Dates(NamedTuple):
    days: Floats  # NaN where there is none
    time: Floats  # the share of the day that had passed; NaN where no time is written
    offset: Floats  # of the time zone, in days; NaN where none is written
    calendar: bool  # if not, `days` count from some program's own first day
    name: str

    def calendar_days(self) -> Floats:
        if not self.calendar:
            detail = (
                f"Column {self.name!r} holds day numbers, which Excel, SAS and Stata count from different days, so "
                "they cannot be set against calendar dates. Save the column as dates, such as 2020-01-31."
            )
            raise InvalidInputError("invalid_step", detail, [self.name])
        return self.days


class _Written(NamedTuple):
    """One date, by each order in which it is a real day."""

    readings: dict[str, int]
    fixed: bool = False  # a month's name or a leading year shows the order, so no option applies
    short_year: bool = False


def read_dates(draft: Draft, cells: Cells, options: DateOptions) -> Dates:
    cells, name = cells.pruned(), cells.column.name
    numbers = cells.numbers()
    least = -_LARGEST_DAY_NUMBER if cells.column.type == "date" else SMALLEST_DAY_NUMBER
    if cells.present.any() and (((numbers >= least) & (numbers < _LARGEST_DAY_NUMBER)) == cells.present).all():
        whole = np.floor(numbers)
        time = np.where(numbers > whole, numbers - whole, np.nan)
        return Dates(whole, time, np.full(len(numbers), np.nan), False, name)

    texts, codes = cells.distinct()
    parse = cache(lambda text: _parse(text, options.latest_year))
    parts = list(map(_without_clock, texts))
    written: list[_Written] = [parse(day) for day, _, _ in parts]

    def refuse(flags: list[bool], fault: str, cure: str, code: str = "invalid_step") -> None:
        if any(flags):
            raise draft.refusal(name, np.array([*flags, False])[codes], fault, cure, code)

    cure = "A date needs a day, a month and a year. Deal with these first by `missing`, `recode` or `drop`."
    refuse([not each.readings for each in written], "has cells that are not dates", cure)
    if options.latest_year is None:
        cure = "Give `latest_year`, the latest year that they can mean."
        refuse([each.short_year for each in written], "has years of two digits", cure, "ambiguous_dates")

    free = [each.readings for each in written if not each.fixed]
    fits = {order: sum(order in readings for readings in free) for order in ("dmy", "mdy", "ymd")}
    likeliest = max(fits, key=fits.__getitem__)
    order = options.order or likeliest
    fault = f"has dates that do not fit the order {order}" + " of its other dates" * (options.order is None)
    cure = "If the rows come from several sources, take the duration in each before stacking them."
    refuse([not each.fixed and order not in each.readings for each in written], fault, cure)
    if options.order is None:
        possible = [order for order, count in fits.items() if count == len(free)]
        doubtful = [not each.fixed and len({each.readings[one] for one in possible}) > 1 for each in written]
        fault = "has dates that could be day-first or month-first" + " or year-first" * ("ymd" in possible)
        refuse(doubtful, fault, f"Give `order` as {' or '.join(f'`{one}`' for one in possible)}.", "ambiguous_dates")

    days = [max(each.readings.values()) if each.fixed else each.readings[order] for each in written]
    by_level = (days, [time for _, time, _ in parts], [offset for _, _, offset in parts])
    days_of, time_of, offset_of = (np.array([*each, np.nan])[codes] for each in by_level)
    return Dates(days_of, time_of, offset_of, True, name)


def _without_clock(text: str) -> tuple[str, float, float]:
    """The date's text, and in days its time and its zone's offset."""
    text = text.lower() if len(text) <= _LONGEST_DATE else ""
    if (compact := _COMPACT.fullmatch(text)) and COMPACT_DATE.fullmatch(text[:8]):
        year, month, day, hour, minute, second, zone = compact.groups()
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" if hour else "")
    if ":" not in text or not (clock := _CLOCK.search(text)):
        return text, np.nan, np.nan
    hours = int(clock["h"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["h"])
    seconds = 3600 * hours + 60 * int(clock["m"]) + float((clock["s"] or "0").replace(",", "."))
    offset = (60 * int(clock["zh"] or 0) + int(clock["zm"] or 0)) * (-1 if clock["sign"] == "-" else 1)
    return text[: clock.start()], seconds / 86_400, offset / 1440 if clock["zone"] else np.nan


def _parse(text: str, latest_year: int | None) -> _Written:
    parts = _PART.findall(_FILLER.sub(" ", _WEEKDAY.sub("", text)))
    words = [place for place, part in enumerate(parts) if not (part.isascii() and part.isdigit())]
    if len(parts) != 3 or len(words) > 1:
        return _Written({})
    orders = ["ymd"] if len(parts[0]) == 4 and words != [0] else ["dmy", "mdy", "ymd"]
    if words:
        months = [number for number, name in enumerate(_MONTHS, 1) if name.fullmatch(parts[words[0]])]
        # 03-Apr-20 is day-first wherever it is written.
        orders = [order for order in orders if months and order.index("m") == words[0]][:1]
        parts[words[0]] = str(max(months, default=0))
    readings: dict[str, int] = {}
    for order in orders:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            latest = latest_year or 2099
            full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
            # Registries write 9999 or 0001 for a date that is not known.
            with suppress(ValueError):
                readings |= {order: date(full, int(month), int(day)).toordinal()} if 1800 <= full < 2200 else {}
    return _Written(readings, bool(words) or len(orders) == 1, all(len(part) < 4 for part in parts))
