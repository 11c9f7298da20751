"""FHIR's dates and times. One may be as vague as a year, so each is a span and two may have no order."""

import calendar
import math
import re
from datetime import UTC, datetime
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator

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
            moment = datetime.fromisoformat(text).timestamp()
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


UNKNOWN = Span(-math.inf, math.inf)


def _checked(text: str) -> str:
    try:
        Span.of(text)
    except (ValueError, OverflowError):  # their messages would quote the date
        raise ValueError("it must be a date such as 2024-05-17, or a time with seconds and a zone") from None
    return text


SpanText = Annotated[str, AfterValidator(_checked)]
