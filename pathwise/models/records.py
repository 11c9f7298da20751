"""The input rules of scoring: records and columns become a matrix of numbers and level codes."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain, permutations
from operator import itemgetter
from typing import Any

import numpy as np

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError, listed
from pathwise.models.faults import LACKING, Fault, Faults
from pathwise.preprocessing.inputs import Input
from pathwise.tables.names import Levels, level_key, match_names, nearest
from pathwise.tables.table import as_number

Record = Mapping[str, Any]
Cells = Sequence[Any] | np.ndarray[Any, Any]

_PLAIN = {float, int}
_LEVEL_TYPES = (str, int, float, np.generic)


class Reader:
    """Reads `required` inputs, then `optional` ones. NaN stands for null, for a missing code, and for a bad value.

    A record with a bad required input is entered in `faults`, under the first that is found.
    """

    def __init__(
        self, required: list[Input], optional: list[Input], missing_codes: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        self.inputs = required + optional
        self.names = [item.name for item in self.inputs]
        self.required = len(required)
        self.categories = {item.name: item.levels for item in self.inputs if item.levels}
        self._levels = {place: Levels(item.levels) for place, item in enumerate(self.inputs) if item.levels}
        self._get = itemgetter(*self.names) if len(self.names) > 1 else lambda r: [r[name] for name in self.names]
        self._codes = missing_codes or {}
        numeric = [
            (place, number)
            for place, name in enumerate(self.names)
            for number in map(as_number, self._codes.get(name, ()))
            if place not in self._levels and not math.isnan(number)
        ]
        self._coded = (
            (np.array([at for at, _ in numeric]), np.array([code for _, code in numeric])) if numeric else None
        )

    def read_records(self, records: Sequence[Record], faults: Faults) -> Floats:
        try:
            rows = list(map(self._get, records))
        except KeyError:
            rows = self._loosely(records, faults)
        if not self._levels and (values := _plain_numbers(list(chain.from_iterable(rows)))) is not None:
            return self._without_codes(values.reshape(len(rows), len(self.names)))
        return self._read(list(zip(*rows, strict=True)), len(rows), faults)

    def read_columns(self, columns: Mapping[str, Cells], count: int, faults: Faults) -> Floats:
        """A column that is absent is no fault of any one row, so it is always refused."""
        try:
            cells = self._get(columns)
        except KeyError:
            keys, fault = self._keys(list(columns))
            if fault:
                raise InvalidInputError(fault.code, f"The input {fault.detail}", fault.columns) from None
            absent = [None] * count
            cells = [absent if key is None else columns[key] for key in keys]
        all_lists = not self._levels and set(map(type, cells)) == {list}
        if all_lists and (values := _plain_numbers(list(chain.from_iterable(cells)))) is not None:
            return self._without_codes(values.reshape(len(self.names), count).T)
        return self._read(cells, count, faults)

    def _keys(self, sent: Sequence[str]) -> tuple[list[str | None], Fault | None]:
        """The key that was sent for each input, or None. It is a fault if a required one has none."""
        matches, fault = match_names(self.names, sent), None
        if absent := [name for name in self.names[: self.required] if name not in matches]:
            used = set(matches.values())
            close = nearest(absent[0], [key for key in sent if key not in used])
            hint = "" if close is None else f" The nearest spelling that was sent is {close!r}."
            fault = Fault(LACKING, f"lacks {listed(absent)}.{hint} Send every one of the model's `inputs`.", (*absent,))
        return [matches.get(name) for name in self.names], fault

    def _loosely(self, records: Sequence[Record], faults: Faults) -> list[list[Any]]:
        matched: dict[tuple[str, ...], tuple[list[str | None], Fault | None]] = {}
        rows = []
        for number, record in enumerate(records):
            if (sent := tuple(record)) not in matched:
                matched[sent] = self._keys(sent)
            keys, fault = matched[sent]
            if fault:
                faults[number] = fault
            rows.append([None if key is None else record[key] for key in keys])
        return rows

    def _read(self, columns: Sequence[Cells], count: int, faults: Faults) -> Floats:
        read = [self._column(place, cells, faults) for place, cells in enumerate(columns)]
        return self._without_codes(np.array(read, float).reshape(len(self.names), count).T)

    def _without_codes(self, values: Floats) -> Floats:
        if self._coded is not None:
            places, codes = self._coded
            if np.count_nonzero(found := values[:, places] == codes):
                rows, which = np.nonzero(found)
                values[rows, places[which]] = np.nan
        return values

    def _column(self, place: int, cells: Cells, faults: Faults) -> Floats | list[float]:
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind in "fiu" and place not in self._levels and np.isfinite(cells).all():
                return cells
            cells = cells.tolist()
        if (levels := self._levels.get(place)) is None:
            read = [cell if type(cell) is float and math.isfinite(cell) else _number(cell) for cell in cells]
        else:
            read = _codes(levels, cells)
        if None not in read:
            return read  # type: ignore[return-value]
        meanings, fault = self._other_spellings(place), _fault(self.inputs[place])
        for record, cell in enumerate(cells):
            if read[record] is None:
                meaning = meanings.get(level_key(cell)) if isinstance(cell, _LEVEL_TYPES) else None
                if meaning is None and place < self.required:
                    faults.setdefault(record, fault)
                read[record] = math.nan if meaning is None else meaning
        return read  # type: ignore[return-value]

    def _other_spellings(self, place: int) -> dict[str, float]:
        """What is understood besides numbers and levels: the missing codes, and true for 1 or 1 for true."""
        item, meanings = self.inputs[place], dict[str, float]()
        if item.levels is None:
            if (item.min, item.max) == (0, 1) and item.zero_or_one is not False:
                meanings = {"false": 0, "true": 1}
        else:
            codes = {level_key(level): code for code, level in enumerate(item.levels)}
            for own, other in permutations((("0", "1"), ("false", "true"))):
                if codes.keys() <= set(own):
                    meanings = {alias: codes[key] for key, alias in zip(own, other, strict=True) if key in codes}
        return meanings | dict.fromkeys(map(level_key, self._codes.get(item.name, ())), math.nan)


def _fault(item: Input) -> Fault:
    if item.levels is None:
        detail = f"{item.name!r} must be a finite number. Send it without text or a unit."
        return Fault("invalid_value", detail, (item.name,))
    detail = f"{item.name!r} is not a level that the model knows. Send one of those in the model's `inputs`."
    return Fault("unknown_level", detail, (item.name,))


def _plain_numbers(cells: list[Any]) -> Floats | None:
    """The common case, at C speed."""
    if set(map(type, cells)) <= _PLAIN:
        with suppress(OverflowError):
            if math.isfinite(sum(cells)):
                return np.array(cells, float)
    return None


def _number(cell: object) -> float | None:
    """NaN for null, and None for anything that is not a finite number."""
    if cell is None:
        return math.nan
    if isinstance(cell, bool) or not isinstance(cell, str | int | float | np.number):
        return None
    try:
        number = as_number(cell) if isinstance(cell, str) else float(cell)
    except OverflowError:
        return None
    return number if math.isfinite(number) else None


def _codes(levels: Levels, cells: Sequence[Any]) -> list[float | None]:
    """NaN for null, and None for an unknown level."""
    # The type is part of the key because True equals 1.
    found: dict[tuple[type, object], float | None] = {(type(None), None): math.nan}
    codes = []
    for cell in cells:
        key = type(cell), cell if isinstance(cell, _LEVEL_TYPES) else None
        if key not in found:
            found[key] = levels.position(cell) if isinstance(cell, _LEVEL_TYPES) else None
        codes.append(found[key])
    return codes
