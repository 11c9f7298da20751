"""Matching column names and levels that differ only in case or spaces."""

import contextlib
import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

# No leading zeros: 007 is a code, and differs from 7.
_PLAIN_NUMBER = re.compile(r"[+-]?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?")
_UNSEEN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
EXACT_INTEGERS = 2.0**53


def name_key(name: str) -> str:
    """What is left of a name without its case and spaces."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name.translate(_UNSEEN))
    return "".join(name.casefold().split())


def label(value: object) -> str:
    """A value as the text of a level: 1, 1.0 and "1" are all "1", and True is "true"."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < EXACT_INTEGERS else repr(float(value))
    return str(value).strip()


def level_key(value: object) -> str:
    """Equal for values that are the same level: "M" and "m ", or 2, 2.0 and "2.0"."""
    key = name_key(label(value))
    if _PLAIN_NUMBER.fullmatch(key) and abs(number := float(key)) < EXACT_INTEGERS:
        return label(number)
    return key


def level_order(levels: Iterable[str]) -> tuple[str, ...]:
    """Distinct levels in code-point order, or in numeric order if all are numbers."""
    ordered = sorted(dict.fromkeys(levels))
    with contextlib.suppress(ValueError):
        ordered = sorted(ordered, key=float)
    return tuple(ordered)


class Names:
    """Finds a name among known ones: as it is spelled, or else the only one that differs just in case or spaces."""

    key: Callable[[str], str] = staticmethod(name_key)

    def __init__(self, known: Iterable[str]) -> None:
        self.known = list(known)
        self._exact = {name: position for position, name in enumerate(self.known)}

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        positions: dict[str, int | None] = {}
        for name, position in self._exact.items():
            key = self.key(name)
            positions[key] = None if key in positions else position
        return positions

    def position(self, name: str) -> int | None:
        exact = self._exact.get(name)
        return self._loose.get(self.key(name)) if exact is None else exact

    def find(self, name: str) -> str | None:
        position = self.position(name)
        return None if position is None else self.known[position]


class Levels(Names):
    """Finds a value among a column's levels. It may be text, a number or a boolean."""

    key = staticmethod(level_key)

    def position(self, name: object) -> int | None:
        if isinstance(name, float):  # the number 250.1 cannot choose between the codes 250.1 and 250.10
            return self._loose.get(level_key(name))
        return super().position(label(name))

    def find(self, name: object) -> str | None:
        position = self.position(name)
        return None if position is None else self.known[position]


def match_names(wanted: Iterable[str], offered: Iterable[str]) -> dict[str, str]:
    """The offered spelling of each wanted name that has one. No offered name serves two wanted ones."""
    wanted, offered = dict.fromkeys(wanted), dict.fromkeys(offered)
    matches = {name: name for name in wanted if name in offered}
    if len(matches) < len(wanted):
        unmatched = Names(name for name in wanted if name not in matches)
        spare = Names(name for name in offered if name not in matches)
        for name in unmatched.known:
            if (found := spare.find(name)) is not None and unmatched.find(found) == name:
                matches[name] = found
    return matches


def numbered(names: list[str]) -> list[str]:
    """The names, with _2, _3 and so on after those that repeat."""
    taken = set(names)
    if len(taken) == len(names):
        return names
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}_{seen[name]}" in taken:
            seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
        taken.add(unique[-1])
    return unique


def nearest(name: str, known: Sequence[str]) -> str | None:
    """The known name that is spelled most like this one, if any is close."""
    # Cut short, because the comparison is quadratic in length and names come from users.
    keys = {name_key(other[:100]): other for other in reversed(known)}
    close = difflib.get_close_matches(name_key(name[:100]), keys, n=1)
    return keys[close[0]] if close else None


def suggestion(name: str, known: Sequence[str]) -> str:
    """A sentence that names the nearest known spelling, to end a message with, or "" if none is close."""
    close = nearest(name, known)
    return "" if close is None else f" The nearest spelling is {close!r}."
