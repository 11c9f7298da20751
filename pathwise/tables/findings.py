"""What the reader detects, skips and warns of as it goes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pathwise.errors import Notice, listed

_MOST_PLACES = 100


@dataclass
class Findings:
    detected: dict[str, Any] = field(default_factory=dict)
    _skipped: list[dict[str, Any]] = field(default_factory=list)
    # A warning is given once, however many columns it holds for.
    _columns: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def warn(self, code: str, message: str, columns: Sequence[str] = ()) -> None:
        self._columns.setdefault((code, message), []).extend(columns)

    def skip(self, what: str, unit: str, places: Sequence[object], warning: str | None = None) -> None:
        """Record lines, columns or sheets that were left out. Anything that held content deserves a warning."""
        if not places:
            return
        self._skipped.append({"what": what, "count": len(places), f"{unit}s": list(places[:_MOST_PLACES])})
        if warning:
            self.warn(f"skipped_{what}", f"Skipped {unit}{'s' * (len(places) > 1)} {listed(places)}: {warning}")

    def warnings(self) -> tuple[Notice, ...]:
        return tuple(Notice(code, message, tuple(columns)) for (code, message), columns in self._columns.items())

    def report(self) -> dict[str, Any]:
        return self.detected | {"skipped": self._skipped}
