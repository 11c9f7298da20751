"""Rows that are not patients are skipped with their lines, and odd patients are kept. The tables are simulated."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.tables.twins import content, read, refusal, text, warnings, xlsx

random = np.random.default_rng(0)
NAMES = ["patient_id", "sex", "age", "months", "dead"]
ROWS = [
    [f"P{row:02}", "FM"[row % 2], int(random.integers(30, 90)), round(random.uniform(1, 99), 1), int(row % 3 == 0)]
    for row in range(24)
]
CLEAN = content(read(text([NAMES, *ROWS])))
NUMBERS = np.array([row[2:] for row in ROWS])
MAXIMA, MINIMA, MEANS = NUMBERS.max(0).tolist(), NUMBERS.min(0).tolist(), NUMBERS.mean(0).round(2).tolist()
LABELS = ["Patient identifier", "Sex at birth", "Age at diagnosis", "Months of follow-up", "Vital status"]
CBIOPORTAL = [
    ["#Patient", "Sex", "Age", "Months", "Status"],
    ["#An identifier, unique.", *LABELS[1:]],
    ["#STRING", "STRING", "NUMBER", "NUMBER", "NUMBER"],
    ["#1", 1, 1, 1, 1],
]
ELEMENTS = ["CDE_ID:2673794", "CDE_ID:", "CDE_ID:3008233", "CDE_ID:5", "CDE_ID:7"]
# The rows above the names, under the names and below the patients.
SURROUNDINGS = {
    "cBioPortal": (CBIOPORTAL, [], []),
    "cBioPortal under a title": ([["Study 7", "", "", "", ""], *CBIOPORTAL], [], []),
    "numbers with gaps": ([["No.", 2, 4, 7, 8]], [], []),
    "codes and a number": ([], [["", "F=female", 999, "", "alive 0, dead 1"]], []),
    "legend with no heading": ([], [], [["", "", "", "dead", ""], ["", "", "", 0, "alive"], ["", "", "", "1 yes", ""]]),
    "a scale's maxima": ([], [], [["Max score", "", 100, 100, 1]]),
    "two # lines": (CBIOPORTAL[:2], [], []),
    "comments and groups": ([["# a"], ["# b"], ["Who", "", "Baseline", "", "Outcome"]], [], []),
    "one # line": (CBIOPORTAL[:1], [], []),
    "TCGA": ([], [["patient_id", "sex", "years", "os", "status"], ELEMENTS], []),
    "TCGA biospecimens": ([], [ELEMENTS], []),
    "labels": ([], [LABELS], []),
    "types": ([], [["string", "string", "integer", "float", "integer"]], []),
    "codes in braces": ([], [["", "", "", "", "{0 = no, 1 = yes}"]], []),
    "codes with dashes": ([], [["", "", "", "", "0-alive, 1-dead"]], []),
    "codes after words": ([], [["", "", "", "", "alive=0; dead=1"]], []),
    "codes and units": ([], [["code", "F=female M=male", "years", "since surgery", "0: no 1: yes"]], []),
    "numbers above": ([[1, 2, 3, 4, 5]], [], []),
    "numbers from zero": ([[0, 1, 2, 3, 4]], [], []),
    "title and numbers": ([["Table 1", "", "", "", ""], ["", 1, 2, 3, 4]], [], []),
    "numbers under": ([], [[1, 2, 3, 4, 5]], []),
    "legend": ([], [], [["", "sex", "", "", "dead"], ["", "F=female", "", "", "0=no"], ["", "", "", "", "1 = yes"]]),
    "legend in cells": ([], [], [["Legend", "", "", "", ""], [0, "alive", "", "", ""], [1, "dead", "", "", ""]]),
    "maxima": ([], [], [["", "", *MAXIMA]]),
    "named statistics": ([], [], [["Min", "", *MINIMA], ["Max", "", *MAXIMA]]),
    "means and a legend": ([], [], [["", "", *MEANS], ["", "", "", "", "1=dead"]]),
}


@pytest.mark.parametrize("kind", SURROUNDINGS)
@pytest.mark.parametrize("separator", ",\t")
def test_rows_that_are_no_patients_are_skipped_and_named(kind, separator):
    above, under, below = SURROUNDINGS[kind]
    rows = [*above, NAMES, *under, *ROWS, *below]
    table = read(text(rows, delimiter=separator))
    assert content(table) == CLEAN
    skipped = sorted(line for each in table.detected["skipped"] for line in each["lines"])
    assert skipped == [line for line, row in enumerate(rows, 1) if row is not NAMES and row not in ROWS]
    assert table.warnings
    assert all(code.startswith("skipped_") for code in warnings(table))


def test_a_workbook_with_all_of_them():
    rows = [[1, 2, 3, 4, 5], NAMES, [None] * 4 + ["0=no, 1=yes"], *ROWS, [None, None, *MAXIMA], [], ["1=dead"]]
    assert content(read(xlsx(data=rows))) == CLEAN


ODD_PATIENTS = {
    "words for numbers": ["P99", "", "unknown", "lost", "not asked"],
    "a level alone": ["", "F", "unknown", "lost", "not asked"],
    "an id alone": ["P99", "", "", "", ""],
    "no id": ["", "", 55, 12.5, 1],
    "the maxima, with an id": ["P99", "F", *MAXIMA],
    "the maxima, with a level": ["", "F", *MAXIMA],
    "called Max": ["Max", "M", 55, 12.5, 1],
    "an id with #": ["#99", "F", 55, 12.5, 1],
    "a code explained": ["P99", "F", 55, 12.5, "1=dead"],
    "below the limit": ["X", "", "<18", "<0.1", ""],
    "gaps": ["", "", "NA", "NA", "NA"],
}


@pytest.mark.parametrize("kind", ODD_PATIENTS)
def test_an_odd_first_or_last_patient_is_kept(kind):
    for rows in ([ODD_PATIENTS[kind], *ROWS], [*ROWS, ODD_PATIENTS[kind]]):
        table = read(text([NAMES, *rows]))
        assert (table.names, table.rows) == (NAMES, len(rows))


def test_scores_that_count_along_or_are_all_highest_are_a_patient():
    scores = random.integers(1, 5, (20, 4)).tolist()
    assert read(text([list("abcd"), [1, 2, 3, 4], *scores, [4, 4, 4, 4]])).rows == 22


@pytest.mark.parametrize("odd", [["Ann", "unknown", "refused"], ["Bob", "not done", "not asked"], ["Cy", "", "BP=120"]])
def test_an_odd_patient_among_names_is_kept(odd):
    rows = [[name, 40 + row, "" if odd[1] == "" else 70 + row] for row, name in enumerate("DEFGHIJKLM")]
    assert [read(text([["name", "a", "b"], *each])).rows for each in ([odd, *rows], [*rows, odd])] == [11, 11]


def test_maxima_below_a_table_with_no_ids():
    values = random.integers(0, 1000, (20, 4))
    assert read(text([list("abcd"), *values.tolist(), values.max(0).tolist()])).rows == 20
    assert read(text([list("abcd"), *values.tolist(), *[(values.max(0) + 1).tolist()] * 2])).rows == 22


def test_a_doubtful_last_row_is_kept_with_a_warning_that_an_option_settles():
    values = random.integers(0, 1000, (20, 2))
    file = text([list("ab"), *values.tolist(), values.max(0).tolist()])
    assert "Line 22 " in warnings(read(file))["doubtful_rows"].message
    kept, dropped = read(file, keep_rows=[22]), read(file, drop_rows=[22])
    assert (kept.rows, kept.warnings, dropped.rows, dropped.warnings) == (21, (), 20, ())


def test_options_keep_and_drop_lines():
    assert read(text([NAMES, LABELS, *ROWS, ["", "", *MAXIMA]]), keep_rows=["2, 27"]).rows == 26
    file = text([NAMES, ["a", "ragged", 1], *ROWS[:3], ROWS[0], ROWS[0], *ROWS[3:]])
    assert content(read(file, drop_rows=["2", "6-7"])) == CLEAN
    assert refusal(file, drop_rows=["99"]).code == "invalid_option"
    with pytest.raises(ValidationError):
        read(file, drop_rows=["7-6"])


def test_an_option_names_the_columns():
    assert content(read(text(ROWS), column_names=NAMES)) == CLEAN
    assert content(read(text([list("abcde"), *ROWS]), column_names=[",".join(NAMES)])) == CLEAN
    assert "4 names for 5 columns" in refusal(text(ROWS), column_names=NAMES[1:]).detail


def test_bracketed_reasons_are_missing():
    gaps = [["P98", "[Not Available]", "[Not Applicable]", "[Discrepancy]", "[unknown]"], *ROWS]
    assert content(read(text([NAMES, *gaps]))) == content(read(text([NAMES, ["P98", "", "", "", ""], *ROWS])))
    assert read(text([NAMES, *gaps]), not_missing=["[Not Available]"]).cells("sex")[0] == "[Not Available]"
