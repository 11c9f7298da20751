import pytest

from pathwise.errors import InvalidInputError
from tests.tables.twins import one_column, read, refusal, warnings

MEASUREMENTS = [f"{value / 7:.2f}" for value in range(1, 41)]


def test_none_is_a_level_among_levels():
    table = one_column(["None", "Mild", "NA", "Severe", "None", "Na"])
    assert table.cells("value") == ["None", "Mild", None, "Severe", "None", "Na"]
    assert one_column(["None", "1", "2", "1", "2"]).column("value").levels == ("1", "2", "None")


def test_levels_that_differ_in_case_or_spaces_are_one():
    table = one_column(["M", "m ", "M", "Stage  II", "Stage II", "stage ii", "Stage II"])
    assert table.cells("value") == ["M"] * 3 + ["Stage II"] * 4
    assert warnings(table)["levels_merged"].columns == ("value",)


def test_levels_that_differ_in_punctuation_are_pointed_out():
    assert "similar_levels" in warnings(one_column(["pos", "neg", "pos.", "neg"]))
    assert "similar_levels" not in warnings(one_column(["ER+", "ER-", "ER+", "ER-"]))


def test_codes_keep_their_digits():
    assert one_column(["007", "7", "100", "007"]).codes("value")[1] == ("007", "7", "100")
    long = ["12345678901234567890", "12345678901234567891", "12345678901234567892"]
    assert one_column(long).cells("value") == long
    assert one_column(["1E5", "12E3", "A7", "B2"], "id").cells("id") == ["1E5", "12E3", "A7", "B2"]
    assert one_column(["1.0", "2.0", None], "id").cells("id") == ["1", "2", None]


def test_one_padded_number_does_not_make_a_code():
    assert one_column(["07", *range(95, 110)]).column("value").type == "numeric"


@pytest.mark.parametrize(
    "date",
    [
        "2021-03-1{}",
        "2021-03-1{}T09:30:00Z",
        "2021-03-1{} 09:30:00.123+01:00",
        "2021/3/1{}",
        "1{}/03/2021",
        "3/1{}/21",
        "3/1{}/2021 9:30 PM",
        "1{}.03.2021",
        "1{}.3.21",
        "1{}-Mar-21",
        "1{}MAR2021",
        "1{}MAR2021:09:30:00",
        "1{}. März 2021",
        "March 1{}, 2021",
        "Sun, 1{}th March 2021",
        "Mar 202{}",
        "202{}-03",
        "2021031{}",
        "09:3{}",
    ],
)
def test_dates_are_neither_numbers_nor_levels(date):
    cells = [date.format(day) for day in (4, 5, 4, 6)]
    table = one_column([*cells, None])
    assert (table.column("value").type, table.cells("value")) == ("date", [*cells, None])


def test_day_numbers_are_dates_if_the_name_says_so():
    days = list(range(44200, 44210))
    assert one_column(days, "SurgeryDate").column("SurgeryDate").type == "date"
    assert one_column(days, "days_since_date").column("days_since_date").type == "numeric"
    assert "possible_dates" in warnings(one_column(days, "seen"))


@pytest.mark.parametrize("levels", [("1-3", ">=4"), ("1:40", "1:80"), ("10-19", "20-29"), ("May", "June"), ("+", "-")])
def test_levels_that_resemble_dates_or_numbers(levels):
    assert one_column(levels * 3).column("value").type == "categorical"


@pytest.mark.parametrize("cell", ["<0.01", "12 mg", "inf", "1e999", "see notes", "1_000", "1,2,3", "(1.5)"])
def test_a_stray_cell_far_down_blocks_the_fit_and_is_named(cell):
    cells = [*MEASUREMENTS * 40, cell, "2.5"]
    table = one_column(cells)
    assert table.column("value").type == "numeric"
    assert "row 1601 " in warnings(table)["non_numeric_values"].message
    with pytest.raises(InvalidInputError, match=r"'value'.*row 1601 ") as caught:
        table.matrix(["y", "value"])
    assert cell not in caught.value.detail
    assert table.cells("value")[-2:] == [cell, "2.5"]
    assert one_column(cells, missing=[cell]).missing.tolist() == [0, 1]


@pytest.mark.parametrize(
    "cells",
    [
        ["<0.01"] * 60 + MEASUREMENTS,
        ["not detected"] * 60 + MEASUREMENTS,
        [f"{value} mg" for value in MEASUREMENTS],
        [f"{value}%" for value in MEASUREMENTS * 2],
        [0, 1] * 20 + ["y"],
        [1, 2, 3, 4, 5, "<1"],
    ],
)
def test_measurements_never_become_levels(cells):
    assert one_column(cells).column("value").unreadable


def test_grades_with_a_plus_are_levels():
    assert one_column([0, 1, 2, "3+"] * 5).codes("value")[1] == ("0", "1", "2", "3+")


def test_missing_codes_by_option():
    table = one_column(["-999", "-999.0", "5", "NA"], missing=["-999", "absent"])
    assert table.cells("value") == [None, None, 5, None]
    assert "unused_option" in warnings(table)
    assert one_column(["NA", "EU", "NA", None], not_missing=["NA"]).cells("value") == ["NA", "EU", "NA", None]


@pytest.mark.parametrize(
    ("data", "with_point", "with_comma"),
    [("a;b\n1.234;1\n987;2\n", 1.234, 1234), ("a;b\n1,234;1\n987;2\n", 1234, 1.234), ('a,b\n"1,234",1\n', 1234, 1.234)],
)
def test_an_ambiguous_mark_is_put_to_the_user(data, with_point, with_comma):
    error = refusal(data)
    assert (error.code, error.columns) == ("ambiguous_decimal", ["a"])
    assert "`decimal`" in error.detail
    assert (read(data, decimal=".").cells("a")[0], read(data, decimal=",").cells("a")[0]) == (with_point, with_comma)


@pytest.mark.parametrize(
    ("data", "first"),
    [
        ("a,b\n1.234,1\n", 1.234),
        ("a\tb\n1.234\t1\n", 1.234),
        ("a;b\n1.234;0.5\n", 1.234),
        ("a;b\n1,234;0,5\n", 1.234),
        ("a;b\n1.234;0,5\n", 1234),
        ('a,b\n"1,234",0.5\n', 1234),
        ("a;b;c\n1.234;0,5;1,5\n2.5;0,7;2,5\n", 1.234),
        ("a;b\n1,234;14.03.2021\n0,123;15.03.2021\n", 1.234),
        ('a,b\n"12,34,567",1\n', 1234567),
    ],
)
def test_a_mark_is_settled_by_its_column_or_else_by_the_file(data, first):
    assert read(data).cells("a")[0] == first


def test_a_column_with_both_marks():
    table = read("a;b\n1.5;1\n2,5;2\n")
    assert table.cells("a") == [1.5, 2.5]
    assert "mixed_decimal_marks" in warnings(table)
    assert refusal("a;b\n1.5;1\n2,5;2\n1.234;3\n").code == "ambiguous_decimal"


@pytest.mark.parametrize(
    "name",
    [
        "id",
        "ID",
        "PatID",
        "PATID",
        "Pat.No",
        "patient_id",
        "Subject ID",
        "MRN",
        "USUBJID",
        "patient",
        "Sample code number",
    ],
)
def test_id_names(name):
    assert one_column([value // 2 for value in range(40)], name).column(name).type == "identifier"


@pytest.mark.parametrize(
    "name",
    ["acid", "lipid", "uric_acid", "ACID", "Steroid", "COVID", "fluid", "ID1", "IDH1", "NO", "index", "no_of_nodes"],
)
def test_features_that_only_end_or_start_like_ids(name):
    assert one_column(range(40), name).column(name).type == "numeric"


def test_case_and_patient_can_be_outcomes():
    assert one_column([0, 1] * 20, "case").column("case").type == "numeric"
    assert one_column(["yes", "no"] * 20, "patient").column("patient").type == "categorical"


def test_text_that_differs_in_every_row_is_an_identifier():
    assert one_column(["ab", "cd", "ef", "gh"]).column("value").type == "identifier"
    assert one_column(["ab", "cd", "ef", "ab"]).column("value").type == "categorical"


def test_a_patient_s_rows_stay_together_despite_case():
    assert one_column(["P1", "p1", "P1", "P2", "P2"], "patient_id").codes("patient_id")[1] == ("P1", "P2")
