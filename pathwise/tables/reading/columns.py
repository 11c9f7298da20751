"""Gives every column its type, from all of its rows.

Columns of plain numbers are typed all at once. Only the others are looked at one by one (`typing_rules`).
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pathwise.arrays import Floats, Indices, Mask, blocks
from pathwise.errors import InvalidInputError
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.formats.report import Declared, ReadReport
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading.decimal_codes import may_have_twins
from pathwise.tables.reading.layout import Layout
from pathwise.tables.reading.numbers import Numbers, read_numbers
from pathwise.tables.reading.roles import Role, roles_of
from pathwise.tables.reading.typing_rules import RECENT_DAY_NUMBERS, ColumnCells, type_column
from pathwise.tables.table import Column, Table, name_rows

_BATCH_CELLS = 1 << 20
_BAND_ROWS = 256


def type_columns(layout: Layout, options: ReadOptions, report: ReadReport) -> tuple[tuple[Column, ...], Floats]:
    names, body = layout.names, layout.body
    numbers = read_numbers(body, options, report, names)
    values, whole = _column_major(numbers.values)
    roles = roles_of(names)
    if Role.DIAGNOSTICS in roles:
        roles = [
            Role.DIAGNOSTICS if name in ("Image", "Mask") else role for name, role in zip(names, roles, strict=True)
        ]

    padded = _zero_padded(body, whole)
    unusual = numbers.text.any(axis=0) | padded | np.array([role is not None for role in roles])
    unusual |= whole.any(axis=0) & (np.fmin.reduce(values, axis=0) >= RECENT_DAY_NUMBERS.start)
    unusual[0] |= whole[:, 0].all()
    unusual |= may_have_twins(body, values, whole)
    declared = {at: report.declared[name] for at, name in enumerate(names) if name in report.declared}
    as_written = _named_positions(options.categorical, names)
    unusual[[*as_written, *(position for position, each in declared.items() if each.categorical)]] = True

    columns = [Column(name, "numeric") for name in names]
    for position, text in _texts(body, np.flatnonzero(unusual)):
        cells = ColumnCells(
            name=names[position],
            role=roles[position],
            text=text,
            values=values[:, position],
            is_text=numbers.text[:, position],
            padded=bool(padded[position]),
            first=position == 0 and len(names) > 1,
            unnamed=position == 0 and layout.unnamed_first,
            declared_levels=declared.get(position, Declared()).categorical,
            as_written=position in as_written,
        )
        columns[position], values[:, position] = type_column(cells, report)
    _report_notation(columns, numbers, report)
    for position, codes in enumerate(numbers.missing_codes):
        if codes or position in declared:
            own = declared.get(position, Declared())
            columns[position] = columns[position]._replace(missing_codes=codes + own.missing_codes, label=own.label)
    return tuple(columns), values


def _named_positions(wanted: list[str], names: list[str]) -> set[int]:
    if not wanted:
        return set()
    table = Table(tuple(Column(name, "numeric") for name in names), np.empty((0, len(names))))
    return set(map(table.position, wanted))


def _column_major(values: Floats) -> tuple[Floats, Mask]:
    """A column-major copy, and which cells are whole numbers. Rows go in bands that fit the CPU's cache."""
    result, whole = np.empty(values.shape, order="F"), np.empty(values.shape, dtype=bool)
    for start in range(0, len(values), _BAND_ROWS):
        rows = slice(start, start + _BAND_ROWS)
        result[rows], whole[rows] = values[rows], values[rows] == np.floor(values[rows])
    return result, whole


def _zero_padded(body: RawTable, whole: Mask) -> Mask:
    """The columns that have a cell such as 007."""
    padded = np.zeros(body.width, dtype=bool)
    is_padded = body.cells.filter(pl.Series(whole.ravel())).str.contains("^0[0-9]+$")
    if is_padded.any():
        padded[np.flatnonzero(whole)[is_padded.to_numpy()] % body.width] = True
    return padded


def _texts(body: RawTable, positions: Indices) -> Iterator[tuple[int, list[str]]]:
    height = body.height
    for block in blocks(len(positions), height, _BATCH_CELLS):
        batch = positions[block]
        cells = body.cells.gather((batch[:, None] + np.arange(height) * body.width).ravel()).to_list()
        for offset, position in enumerate(batch.tolist()):
            yield position, cells[offset * height : (offset + 1) * height]


def _report_notation(columns: list[Column], numbers: Numbers, report: ReadReport) -> None:
    def numeric(flags: Mask) -> list[int]:
        return [position for position in np.flatnonzero(flags).tolist() if columns[position].type == "numeric"]

    if ambiguous := numeric(np.asarray(numbers.ambiguous.any(axis=0))):
        rows = np.flatnonzero(numbers.ambiguous[:, ambiguous[0]])
        raise InvalidInputError(
            "ambiguous_decimal",
            f"In column {columns[ambiguous[0]].name!r}, {name_rows(rows)}, the mark before the last three digits could "
            "be a decimal mark or a thousands separator. Give the option `decimal` as `.` or `,`, and write the "
            "column with that mark alone.",
            [columns[position].name for position in ambiguous],
        )
    for position in numeric(numbers.grouped_by_file):
        report.warn(
            "thousands_separator",
            "A mark before three digits was read as a thousands separator, since other columns use the other mark "
            "for decimals. If that is wrong, give the option `decimal`.",
            [columns[position].name],
        )
    for position in numeric(numbers.other_mark):
        report.warn(
            "mixed_decimal_marks",
            "The file has both decimal points and decimal commas, and both were read as such. Check these columns.",
            [columns[position].name],
        )
