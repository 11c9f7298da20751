"""What Pathwise refuses and what it warns of.

Both kinds of message name the cause and the cure. They may name columns and row numbers, never a cell's value.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

from pathwise.severities import CODES, Severity, severity_of


class PathwiseError(Exception):
    """A refusal with a stable `code`, whose `detail` is safe to show and to log."""

    def __init__(self, code: str, detail: str, columns: Sequence[str] = ()) -> None:
        super().__init__(code, detail, columns)
        self.code = code
        self.detail = detail
        self.columns = list(columns)

    def __str__(self) -> str:
        return self.detail


class InvalidInputError(PathwiseError, ValueError):
    """The data or the request cannot be used as it is."""


class NotFoundError(PathwiseError):
    """Nothing has that id or name."""


class GoneError(NotFoundError):
    """It was there, and has been withdrawn for good."""


class ConflictError(PathwiseError):
    """The request clashes with what is stored."""


class UnauthenticatedError(PathwiseError):
    """No valid key came with the request."""


class ForbiddenError(PathwiseError):
    """The key may not do this."""


class PreconditionError(PathwiseError):
    """The caller has not sent the data that it was asked to bring along."""


class TooLargeError(PathwiseError):
    """The input is past a limit on size."""


class TooManyError(PathwiseError):
    """The caller is past a limit on rate or backlog, and may try again later."""


class UnavailableError(PathwiseError):
    """Something that Pathwise depends on is down or full."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a dataset, a model or a prediction."""

    code: str
    message: str
    columns: tuple[str, ...] = ()
    # Unless it is given, as it never was by 0.1.0, it is the code's.
    severity: Severity = field(default_factory=lambda: cast(Severity, None))

    def __post_init__(self) -> None:
        object.__setattr__(self, "severity", self.severity or severity_of(self.code))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["code"], stored["message"], tuple(stored["columns"]), cast(Severity, stored.get("severity")))

    def as_json(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "columns": list(self.columns), "severity": self.severity}


def ranked(warnings: Iterable[Notice | Mapping[str, Any]]) -> list[Notice]:
    """The serious ones first and the notes last, and otherwise in their order."""
    notices = (each if isinstance(each, Notice) else Notice.from_json(each) for each in warnings)
    return sorted(notices, key=lambda notice: list(CODES).index(notice.severity))


def listed(items: Iterable[object], most: int = 8) -> str:
    """Name the first few items, so that a message about 20,000 columns stays readable."""
    names = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
