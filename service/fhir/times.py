"""FHIR's dates and times. One may be as vague as a year, so each is a span and two may have no order."""

import calendar
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator

from pathwise.errors import InvalidInputError

DAY = 86400
_DATE = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d))?)?", re.ASCII)
_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)


class Span(NamedTuple):
    """The first and last Unix second that a time can mean. A date has no zone, and is read as UTC."""

    first: float
    last: float

    @classmethod
    def of(cls, text: str) -> Self:
        if _INSTANT.fullmatch(text):
            moment = datetime.fromisoformat(text.replace("59:60", "59:59")).timestamp()  # FHIR allows a leap second
            return cls(moment, moment)
        if (date := _DATE.fullmatch(text)) is None:
            raise ValueError
        year, month, day = date.groups()
        first = datetime(int(year), int(month or 1), int(day or 1), tzinfo=UTC)
        if day:
            days = 1
        else:
            days = calendar.monthrange(first.year, first.month)[1] if month else 365 + calendar.isleap(first.year)
        return cls(first.timestamp(), first.timestamp() + days * DAY - 0.001)

    def within(self, other: "Span") -> bool:
        return other.first <= self.first and self.last <= other.last

    def overlaps(self, other: "Span") -> bool:
        return other.first <= self.last and self.first <= other.last


UNKNOWN = Span(-math.inf, math.inf)


def roughly(text: object) -> Span:
    """What any time can mean, even a malformed one. One that is clearly too old to matter then refuses nothing."""
    if not isinstance(text, str):
        return UNKNOWN
    try:
        return Span.of(text)
    except (ValueError, OverflowError):
        with suppress(ValueError, OverflowError):
            day = Span.of(text[: len("YYYY-MM-DD")])
            return Span(day.first - DAY, day.last + DAY)
    return UNKNOWN


def _checked(text: str) -> str:
    try:
        Span.of(text)
    except (ValueError, OverflowError):  # their messages would quote the date
        raise ValueError("it must be a date such as 2024-05-17, or a time with seconds and a zone") from None
    return text


SpanText = Annotated[str, AfterValidator(_checked)]


@dataclass(frozen=True)
class Clock:
    """The time that a prediction is for: `as_of` if it is given, and otherwise now."""

    now: datetime
    as_of: str | None
    start: datetime
    span: Span

    @classmethod
    def of(cls, now: datetime, as_of: str | None = None) -> Self:
        if as_of is None:
            return cls(now, None, now, Span(now.timestamp(), now.timestamp()))
        as_of = as_of.replace(" ", "+")  # a query turns the plus sign of a zone into a space
        try:
            span, start = Span.of(as_of), datetime.fromisoformat(as_of)
        except (ValueError, OverflowError):
            detail = "`as_of` must be a whole date such as 2024-05-17, or a time with seconds and a zone."
            raise InvalidInputError("invalid_request", detail) from None
        if span.first > now.timestamp() + DAY:
            raise InvalidInputError("invalid_request", "`as_of` is in the future. Give a past date, or leave it out.")
        return cls(now, as_of, start if start.tzinfo else start.replace(tzinfo=UTC), span)

    def window(self, max_age_days: float | None, min_age_days: float | None = None) -> Span:
        """Without `as_of` it stays open at the end, so that a date in the future is noticed and not passed over."""
        opens = self.span.first - (max_age_days or math.inf) * DAY
        return Span(opens, self.span.last - (min_age_days or 0) * DAY if self.as_of or min_age_days else math.inf)

    def is_future(self, span: Span) -> bool:
        """One day is allowed, since a date has no time zone."""
        return span.first > self.now.timestamp() + DAY
