"""A small clean table, and ways to save it again."""

import csv
import io

import openpyxl
import pytest

from pathwise.errors import PathwiseError
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading import read_table

HEADER = ["id", "diagnosis", "age", "change", "cost", "site", "city"]
ROWS = [
    ["P01", "M", 63, -1.25, 12500.75, "007", "Zürich"],
    ["P02", "B", 45, 0.5, 980.5, "012", "Genève"],
    ["P03", "B", 71, None, 1043000.1, "007", "Zürich"],
    ["P04", "M", 58, 2.75, 4400, "103", "St Gallen"],
    ["P05", "B", 39, -3.5, 15.25, "012", "Genève"],
    ["P06", "M", 66, 0.123456789012345, 23000, "103", "St Gallen"],
]
TYPES = ["identifier", "categorical", "numeric", "numeric", "numeric", "categorical", "categorical"]
CLEAN = [(name, kind, list(cells)) for name, kind, cells in zip(HEADER, TYPES, zip(*ROWS, strict=True), strict=True)]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def text(rows=(HEADER, *ROWS), *, number=str, gap="", **dialect):
    def spell(cell):
        return gap if cell is None else cell if isinstance(cell, str) else number(cell)

    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows([map(spell, row) for row in rows])
    return out.getvalue()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def xlsx(**sheets):
    workbook, out = openpyxl.Workbook(), io.BytesIO()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(out)
    return out.getvalue()


def read(data, limits=None, **options):
    return read_table(data.encode() if isinstance(data, str) else data, ReadOptions(**options), limits)


def refusal(data, limits=None, **options):
    with pytest.raises(PathwiseError) as caught:
        read(data, limits, **options)
    return caught.value


def content(table):
    return [(column.name, column.type, table.cells(column.name)) for column in table.columns]


def warnings(table):
    return {notice.code: notice for notice in table.warnings}


def one_column(cells, name="value", **options):
    """A table with these cells in its second column."""
    return read(text([["y", name], *([row % 2, cell] for row, cell in enumerate(cells))]), **options)
