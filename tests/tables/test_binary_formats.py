import datetime
import io

import openpyxl
import polars as pl
import xlwt

from tests.tables.twins import CLEAN, HEADER, RECORDS, ROWS, content, german, read, refusal, warnings, xlsx


def parquet(frame):
    out = io.BytesIO()
    frame.write_parquet(out)
    return out.getvalue()


def test_xlsx_under_a_title_and_behind_a_sheet_of_notes():
    table = read(
        xlsx(Notes=[["Read me"], ["Ward", 3]], Data=[[], ["Study"], [], *([None, *row] for row in [HEADER, *ROWS])])
    )
    assert content(table) == CLEAN
    assert (table.detected["format"], table.detected["sheet"]) == ("xlsx", "Data")
    assert {"what": "title_rows", "count": 1, "lines": [2]} in table.detected["skipped"]
    assert "'Notes'" in warnings(table)["skipped_sheets"].message


def test_xls():
    workbook, out = xlwt.Workbook(), io.BytesIO()
    sheet = workbook.add_sheet("Data")
    for row, cells in enumerate([HEADER, *ROWS]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    workbook.save(out)
    assert content(read(out.getvalue())) == CLEAN


def test_numbers_stored_as_text():
    rows = [[german(cell) if isinstance(cell, int | float) else cell for cell in row] for row in ROWS]
    assert content(read(xlsx(Data=[HEADER, *rows]))) == CLEAN


def test_a_real_number_is_never_read_by_the_locale_of_the_text_beside_it():
    table = read(xlsx(Data=[["a", "b"], [1.234, "1.234,5"], ["2,5", "2.345"]]))
    assert content(table) == [("a", "numeric", [1.234, 2.5]), ("b", "numeric", [1234.5, 2345])]


def test_dates_booleans_and_errors_in_a_workbook():
    rows = [[datetime.datetime(2021, 3, 14), True, 1.5], [datetime.datetime(2021, 4, 2, 9, 30), False, "#DIV/0!"]]
    assert content(read(xlsx(Data=[["seen", "smoker", "ratio"], *rows]))) == [
        ("seen", "date", ["2021-03-14", "2021-04-02 09:30:00"]),
        ("smoker", "categorical", ["true", "false"]),
        ("ratio", "numeric", [1.5, None]),
    ]


def test_two_tables_need_a_choice_of_sheet():
    data = xlsx(Train=[HEADER, *ROWS[:4]], Test=[HEADER, *ROWS])
    error = refusal(data)
    assert error.code == "ambiguous_sheet"
    assert "'Train', 'Test'" in error.detail
    assert content(read(data, sheet="test ")) == CLEAN
    assert read(data, sheet="1").rows == 4
    assert refusal(data, sheet="3").code == "unknown_sheet"


def test_hidden_sheets_are_passed_over():
    workbook, out = openpyxl.load_workbook(io.BytesIO(xlsx(Data=[HEADER, *ROWS], Old=[HEADER, *ROWS]))), io.BytesIO()
    workbook["Old"].sheet_state = "hidden"
    workbook.save(out)
    assert read(out.getvalue()).detected["sheet"] == "Data"


def test_parquet():
    frame = pl.DataFrame(RECORDS).with_columns(
        pl.col("diagnosis").cast(pl.Categorical),
        pl.col("age").cast(pl.Int8),
        seen=datetime.date(2021, 3, 14),
        small=pl.lit(0.1, pl.Float32),
        gap=float("nan"),
    )
    extra = [("seen", "date", ["2021-03-14"] * 6), ("small", "numeric", [0.1] * 6), ("gap", "numeric", [None] * 6)]
    assert content(read(parquet(frame))) == CLEAN + extra


def test_nested_parquet_is_refused():
    assert refusal(parquet(pl.DataFrame({"visits": [[1, 2]]}))).columns == ["visits"]
