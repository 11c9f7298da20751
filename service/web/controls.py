"""Form controls that are named after the fields of a JSON body, and that build that body from their values."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from service.web.pages import Fields

Kind = Literal["text", "lines", "number", "numbers", "check", "select", "radio", "ticks"]
MOST_OPTIONS, MOST_TICKS = 500, 80


@dataclass(frozen=True)
class Control:
    name: str
    kind: Kind
    label: str
    hint: str
    values: list[str]
    choices: Mapping[str, str]

    @property
    def value(self) -> str:
        return self.values[0] if self.values else ""

    @property
    def shape(self) -> str:
        """A hash of all but the control's value. The page's script redraws the control when it changes."""
        return hashlib.sha256(repr((self.name, self.kind, self.hint, [*self.choices])).encode()).hexdigest()[:12]


@dataclass
class Controls:
    """Each method adds a control and returns its value. A control that is never added has no part in the body."""

    sent: Fields | None  # None for a new form, which shows the defaults
    shown: dict[str, Control] = field(default_factory=dict)
    body: dict[str, Any] = field(default_factory=dict)

    def text(self, path: str, label: str, hint: str = "", *, default: str = "") -> str:
        value = self._add(path, "text", label, hint, [default]).value.strip()
        self.put(path, value or None)
        return value

    def number(self, path: str, label: str, hint: str = "", *, several: bool = False) -> None:
        """Spaces or semicolons separate several numbers. A comma does not, since many locales use it for decimals."""
        text = self._add(path, "numbers" if several else "number", label, hint, []).value.strip()
        numbers = [as_number(word) for word in (re.split(r"[;\s]+", text) if several else [text]) if word]
        self.put(path, numbers[0] if len(numbers) == 1 else numbers or None)

    def check(self, path: str, label: str, hint: str = "", *, default: bool = False) -> None:
        self.put(path, bool(self._add(path, "check", label, hint, ["on"] * default).values) or None)

    def choose(
        self,
        path: str,
        label: str,
        choices: Mapping[str, str],
        hint: str = "",
        *,
        default: str = "",
        radio: bool = False,
    ) -> str:
        """The choice "" leaves the field out. One that no longer applies stays, to be refused rather than replaced."""
        kind: Kind = "radio" if radio else "select" if len(choices) <= MOST_OPTIONS else "text"
        value = default if self.sent is None else self.sent.get(path, default)
        offered = {**choices, value: choices.get(value, value)} if kind != "text" else {}
        self.shown[path] = Control(path, kind, label, hint, [value], offered)
        self.put(path, value or None)
        return value

    def several(self, path: str, label: str, names: Sequence[str], hint: str = "", *, name: str = "") -> list[str]:
        if len(names) <= MOST_TICKS:
            control = self._add(path, "ticks", label, hint, [], dict(zip(names, names, strict=True)), name)
            values = [value for value in control.values if value in names]
        else:
            control = self._add(path, "lines", label, f"{hint} One name on each line.", [], name=name)
            values = [line.strip() for line in control.value.splitlines() if line.strip()]
        self.put(path, values or None)
        return values

    def numbers_by_name(self, path: str, label: str, hint: str = "") -> None:
        """One `name = number` on each line. A name may itself hold an equals sign."""
        lines = self._add(path, "lines", label, hint, []).value.splitlines()
        pairs = (line.rpartition("=")[::2] if "=" in line else (line, "") for line in lines if line.strip())
        self.put(path, {name.strip(): as_number(number.strip()) for name, number in pairs} or None)

    def put(self, path: str, value: object) -> None:
        if value is not None:
            *sections, key = path.split(".")
            target = self.body
            for section in sections:
                target = target.setdefault(section, {})
            target[key] = value

    def _add(
        self,
        path: str,
        kind: Kind,
        label: str,
        hint: str,
        default: list[str],
        choices: Mapping[str, str] | None = None,
        name: str = "",
    ) -> Control:
        values = default if self.sent is None else self.sent.getlist(name or path)
        self.shown[path] = Control(name or path, kind, label, hint, values, choices or {})
        return self.shown[path]


def as_number(text: str) -> int | float | str:
    """Text that is no finite number stays text, for the body's own validation to refuse."""
    with suppress(ValueError):
        if abs(number := float(text)) < 1e300:
            return int(text) if text.isdecimal() else number
    return text
