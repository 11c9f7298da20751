"""The input rules of scoring: records and columns become a matrix of numbers and level codes, or are refused.

Messages count records from 1 and never repeat a value.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError, listed
from pathwise.preprocessing.inputs import Input
from pathwise.tables.names import Levels, match_names, nearest
from pathwise.tables.table import as_number

Record = Mapping[str, Any]
Cells = Sequence[Any] | np.ndarray[Any, Any]

_PLAIN = {float, int}
_LEVEL_TYPES = (str, int, float, np.generic)


class RecordError(InvalidInputError):
    """A refusal of one record, which a caller that knows its row can name that way."""

    def __init__(self, code: str, record: int, fault: str, columns: Sequence[str]) -> None:
        super().__init__(code, f"Record {record + 1}: {fault}", columns)
        self.record, self.fault = record, fault

    def in_row(self, row: int) -> InvalidInputError:
        return InvalidInputError(self.code, f"The record in row {row + 1}: {self.fault}", self.columns)


class Reader:
    """Reads `required` inputs, then `optional` ones. NaN stands for null, and for an unusable optional input."""

    def __init__(self, required: list[Input], optional: list[Input]) -> None:
        self.inputs = required + optional
        self.names = [item.name for item in self.inputs]
        self.required = len(required)
        self._levels = {place: Levels(item.levels) for place, item in enumerate(self.inputs) if item.levels}
        self._get = itemgetter(*self.names) if len(self.names) > 1 else lambda r: [r[name] for name in self.names]

    def read_records(self, records: Sequence[Record]) -> Floats:
        try:
            rows = list(map(self._get, records))
        except KeyError:
            rows = self._loosely(records)
        if not self._levels and (values := _plain_numbers(list(chain.from_iterable(rows)))) is not None:
            return values.reshape(len(rows), len(self.names))
        return self._read(list(zip(*rows, strict=True)), len(rows))

    def read_columns(self, columns: Mapping[str, Cells], count: int) -> Floats:
        absent = [None] * count
        return self._read([absent if key is None else columns[key] for key in self.keys(list(columns))], count)

    def keys(self, sent: Sequence[str], record: int | None = None) -> list[str | None]:
        """The key that was sent for each input; None for an absent optional one."""
        matches = match_names(self.names, sent)
        if absent := [name for name in self.names[: self.required] if name not in matches]:
            used = set(matches.values())
            close = nearest(absent[0], [key for key in sent if key not in used])
            detail = f"{'The input' if record is None else f'Record {record + 1}'} lacks {listed(absent)}."
            detail += "" if close is None else f" The nearest spelling that was sent is {close!r}."
            raise InvalidInputError("missing_feature", f"{detail} Send every one of the model's `inputs`.", absent)
        return [matches.get(name) for name in self.names]

    def _loosely(self, records: Sequence[Record]) -> list[list[Any]]:
        matched: dict[tuple[str, ...], list[str | None]] = {}
        rows = []
        for number, record in enumerate(records):
            if (keys := matched.get(sent := tuple(record))) is None:
                keys = matched[sent] = self.keys(sent, number)
            rows.append([None if key is None else record[key] for key in keys])
        return rows

    def _read(self, columns: Sequence[Cells], count: int) -> Floats:
        read = [self._column(place, cells) for place, cells in enumerate(columns)]
        return np.array(read, float).reshape(len(self.names), count).T

    def _column(self, place: int, cells: Cells) -> Floats | list[float]:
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
        if place >= self.required:
            return [math.nan if value is None else value for value in read]
        raise _refusal(self.inputs[place], read.index(None))


def _refusal(item: Input, record: int) -> RecordError:
    if item.levels is None:
        fault = f"{item.name!r} must be a finite number. Send it without text or a unit."
        return RecordError("invalid_value", record, fault, [item.name])
    fault = f"{item.name!r} is not a level that training saw. Send one of those in the model's `inputs`."
    return RecordError("unknown_level", record, fault, [item.name])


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
