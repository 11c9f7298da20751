"""xlsx and xls. This runs in an isolated process, so it imports little."""

import io
from datetime import datetime, time
from typing import NamedTuple

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pathwise.errors import InvalidInputError, listed
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import Names

# A sheet that has this many times the cells of any other is the table, and the others are notes.
_DOMINANCE = 4


class Sheet(NamedTuple):
    name: str
    rows: list[list[object]]
    first_line: int
    others: list[str]
    merged_lines: list[int]  # those that were given a merged cell's value


def load_sheet(data: bytes, wanted: str | None, limits: ReadLimits) -> Sheet:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    worksheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        visible = [each.name for each in worksheets if each.visible == SheetVisibleEnum.Visible]
        sheet, others = _largest([workbook.get_sheet_by_name(name) for name in visible])
    else:
        sheet, others = workbook.get_sheet_by_name(_named(wanted, [each.name for each in worksheets])), []
    limits.check_shape(sheet.height, sheet.width)
    rows = [[_plain(cell) for cell in row] for row in sheet.to_python()]
    merged_lines = _fill_merged(sheet, rows)
    limits.check_bytes(sum(len(cell) for row in rows for cell in row if isinstance(cell, str)))
    return Sheet(sheet.name, rows, sheet.start[0] + 1 if sheet.start else 1, others, merged_lines)


def _fill_merged(sheet: CalamineSheet, rows: list[list[object]]) -> list[int]:
    """A workbook keeps a merged cell's value in its first row alone. Give it to each row that has cells of its own."""
    (top, left), lines = sheet.start or (0, 0), set()
    own = [any(cell != "" for cell in row) for row in rows]
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or ():
        if column != last_column or not (0 <= first - top < len(rows) and 0 <= column - left < sheet.width):
            continue
        value = rows[first - top][column - left]
        for row in range(first - top + 1, min(last - top + 1, len(rows))):
            if value != "" and own[row] and rows[row][column - left] == "":
                rows[row][column - left] = value
                lines.add(row + top + 1)
    return sorted(lines)


def _named(wanted: str, names: list[str]) -> str:
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    name = Names(names).find(wanted) or by_number.get(wanted)
    if name is None:
        raise InvalidInputError(
            "unknown_sheet", f"The workbook has no such sheet. Give `sheet` as one of {listed(names)}, or count from 1."
        )
    return name


def _largest(sheets: list[CalamineSheet]) -> tuple[CalamineSheet, list[str]]:
    used = [sheet for sheet in sheets if sheet.height]
    if not used:
        raise InvalidInputError("empty_file", "The workbook has no visible sheet with any cells. Send one that has.")
    tables = [sheet for sheet in used if sheet.height > 1 and sheet.width > 1] or used
    largest, *rest = sorted(tables, key=lambda sheet: -sheet.height * sheet.width)
    if rest and _DOMINANCE * rest[0].height * rest[0].width > largest.height * largest.width:
        raise InvalidInputError(
            "ambiguous_sheet",
            f"The workbook has several tables, in {listed(sheet.name for sheet in tables)}. "
            "Choose one with the option `sheet`.",
        )
    return largest, [sheet.name for sheet in used if sheet is not largest]


def _plain(cell: object) -> object:
    return cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell
