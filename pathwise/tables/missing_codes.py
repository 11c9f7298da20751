"""Values, such as -999, that stand for a missing one. A column keeps its own, and so does a model fitted on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.errors import InvalidInputError
from pathwise.tables.names import Names, label, level_key, match_names, suggestion
from pathwise.tables.table import Column, Table, as_number


def codes_by_position(pairs: Sequence[str], names: Sequence[str]) -> list[tuple[int, str]]:
    """Each COLUMN:VALUE as the column's position and the value. Either may have a colon of its own."""
    known, found = Names(names if pairs else ()), []
    for pair in pairs:
        colons = [place for place, character in enumerate(pair) if character == ":"]
        for colon in reversed(colons):
            if (position := known.position(pair[:colon])) is not None:
                found.append((position, pair[colon + 1 :]))
                break
        else:
            name = pair[: colons[-1]]
            detail = f"`missing_in` names the column {name!r}, which the table lacks.{suggestion(name, names)}"
            raise InvalidInputError("unknown_column", detail, [name])
    return found


def cells_among(column: Column, values: Floats, wanted: Iterable[object]) -> Mask:
    """The cells that hold one of these values. 99 is also 99.0, and case and spaces are forgiven."""
    if column.levels is None:
        return np.isin(values, [as_number(label(value)) for value in wanted])
    return np.isin(values, [code for codes in matching_levels(column.levels, wanted) for code in codes])


def matching_levels(levels: Sequence[str], wanted: Iterable[object]) -> list[list[int]]:
    """For each value, the positions of the levels that spell it. The text 250.1 picks that level and not 250.10."""
    by_key: dict[str, list[int]] = {}
    for code, level in enumerate(levels):
        by_key.setdefault(level_key(level), []).append(code)
    found = []
    for value in wanted:
        codes = by_key.get(level_key(value), [])
        found.append([code for code in codes if levels[code] == value and "." in levels[code]] or codes)
    return found


def without_codes(table: Table, codes: Mapping[str, Sequence[str]]) -> Table:
    """The table with gaps in place of these codes, which are given by column."""
    values = table.values
    for name, own in match_names(codes, table.names).items():
        position = table.position(own)
        if (coded := cells_among(table.columns[position], values[:, position], codes[name])).any():
            values = values.copy(order="F") if values is table.values else values
            values[coded, position] = np.nan
    return table if values is table.values else replace(table, values=values)
