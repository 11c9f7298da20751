"""Merged ids, decimal codes, and numbers that name a patient."""

import io

import openpyxl
import pytest

from pathwise.tables.summary import summarize
from tests.tables.twins import content, one_column, read, text, warnings, xlsx

VISITS = [["patient", "age", "ldh"], *([f"P{row // 3}", 50 + row // 3, 200 + row] for row in range(12))]


def test_a_merged_cell_holds_for_each_of_its_rows():
    workbook, out = openpyxl.load_workbook(io.BytesIO(xlsx(data=[[], *([None, *row] for row in VISITS)]))), io.BytesIO()
    for first in range(3, 15, 3):
        for column in "BC":
            workbook.active.merge_cells(f"{column}{first}:{column}{first + 2}")
    workbook.save(out)
    table = read(out.getvalue())
    assert content(table) == content(read(text(VISITS)))
    assert "4, 5, 7" in warnings(table)["merged_cells"].message


def test_ids_in_first_rows_alone_get_a_warning():
    rows = [[id if row % 3 == 0 else "", *rest] for row, (id, *rest) in enumerate(VISITS[1:])]
    assert "gaps_in_identifier" in warnings(read(text([["id", "age", "ldh"], *rows])))


def test_decimal_codes_are_equal_as_numbers_and_differ_as_levels():
    table = one_column(["250.1", "250.10", "401.9", "250.1", ""])
    assert table.column("value").type == "numeric"
    assert table.numbers("value")[:4].tolist() == [250.1, 250.1, 401.9, 250.1]
    assert table.codes("value")[1] == ("250.1", "250.10", "401.9")
    assert summarize(table)["columns"]["value"]["overall"]["max"] == 401.9


@pytest.mark.parametrize("others", [["V45.1"], ["V45.1", "E11", "I10"] * 3])
def test_decimal_codes_among_letters(others):
    assert {"250.1", "250.10"} < set(one_column(["250.1", "250.10"] * 3 + others).codes("value")[1])


@pytest.mark.parametrize("cells", [["1.50", "2.25", "1.50"], ["1.5", "2.10", "3"], ["1", "1.0", "1.00", "0"]])
def test_measurements_stay_plain_numbers(cells):
    table = one_column(cells)
    assert (table.column("value").levels, table.warnings) == (None, ())


def test_an_option_reads_codes_as_they_are_written():
    assert content(one_column(["250.10", "008.45", "401"], categorical=["value"]))[1:] == [
        ("value", "categorical", ["250.10", "008.45", "401"])
    ]


@pytest.mark.parametrize(
    ("name", "first", "kind"),
    [
        *((name, 10001, "identifier") for name in ("Patient File No.", "file_number", "Sl. No", "Reg No", "IP No")),
        *((name, 5550130578, "identifier") for name in ("phone", "Mobile No.", "Tel", "contact_number", "home phone")),
        *((name, 0, "numeric") for name in ("mobile", "has_phone", "contact number", "number of files", "profile no")),
    ],
)
def test_file_and_phone_numbers(name, first, kind):
    assert one_column([first + row % 7 for row in range(20)], name).column(name).type == kind
