"""What the reader detects, skips and warns of as it goes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import Notice

_MOST_PLACES, _MOST_PLACES_NAMED = 100, 8
_MOST_MESSAGES = 20


class Declared(NamedTuple):
    """What a format itself says of a column."""

    categorical: bool = False
    label: str | None = None
    missing_codes: tuple[str, ...] = ()


@dataclass
class ReadReport:
    detected: dict[str, Any] = field(default_factory=dict)
    declared: dict[str, Declared] = field(default_factory=dict)  # by column
    empty_lines: list[int] = field(default_factory=list)  # rows of empty cells, as opposed to blank lines
    _skipped: list[dict[str, Any]] = field(default_factory=list)
    # Columns by message by code: a warning is given once, however many columns it holds for.
    _warnings: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    def warn(self, code: str, message: str, columns: Sequence[str] = ()) -> None:
        messages = self._warnings.setdefault(code, {})
        if len(messages) >= _MOST_MESSAGES:
            message = "More columns have the same fault."
        messages.setdefault(message, []).extend(columns)

    def skip(self, what: str, unit: str, places: Sequence[object] | Indices, warning: str | None = None) -> None:
        """Record lines, columns or sheets that were left out. Anything that held content deserves a warning."""
        if not (count := len(places)):
            return
        first = np.array(places[:_MOST_PLACES], dtype=object).tolist()
        self._skipped.append({"what": what, "count": count, f"{unit}s": first})
        if warning:
            named = ", ".join(map(repr, first[:_MOST_PLACES_NAMED])) + " and more" * (count > _MOST_PLACES_NAMED)
            self.warn(f"skipped_{what}", f"Skipped {unit}{'s' * (count > 1)} {named}: {warning}")

    def warnings(self) -> tuple[Notice, ...]:
        return tuple(
            Notice(code, message, tuple(columns))
            for code, messages in self._warnings.items()
            for message, columns in messages.items()
        )

    def as_json(self) -> dict[str, Any]:
        return self.detected | {"skipped": self._skipped}
