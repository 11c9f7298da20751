import csv
import io
import math

import numpy as np
import polars as pl
import pytest

from pathwise.data import WDBC
from pathwise.errors import ConflictError, InvalidInputError
from pathwise.tables import parquet
from pathwise.tables.names import Levels, Names, match_names, nearest
from pathwise.tables.reading import read_table
from pathwise.tables.reading.features import attach_features
from pathwise.tables.writing import write_csv
from tests.tables.twins import content, read, text


def test_wdbc_has_the_numbers_that_numpy_reads():
    table = read_table(WDBC)
    assert np.array_equal(
        table.matrix(table.names[2:]), np.loadtxt(WDBC, delimiter=",", skiprows=1, usecols=range(2, 32))
    )
    assert table.describe()["columns"][1] == {"name": "diagnosis", "type": "categorical", "missing": 0}
    assert table.warnings == ()


def test_wdbc_as_people_have_it(shared):
    clean = content(read_table(shared / "data" / "wdbc.csv"))
    assert content(read_table(shared / "data" / "wdbc_as_circulated.csv")) == clean
    bare = content(read_table(shared / "data" / "wdbc.data"))
    assert [column[1:] for column in bare[1:]] == [column[1:] for column in clean[1:]]


def test_numeric_codes_serve_as_levels_in_numeric_order():
    table = read("stage,y\n10,0\n2,1\n,0\n2.0,1\n")
    codes, levels = table.codes("Stage ")
    assert (codes.tolist(), levels) == ([1, 0, -1, 0], ("2", "10"))
    assert table.take(np.array([1, 2])).labels("stage") == ["2", None]


def test_an_unknown_column_is_refused_with_the_nearest_spelling():
    with pytest.raises(InvalidInputError, match="nearest spelling is 'diagnosis'"):
        read(text()).column("diagnossis")


def test_doubts_are_the_warnings_that_could_change_a_score():
    table = read("Ward 3\nage,site,age,note,note\n63,007,99,a,b\n")
    assert [notice.code for notice in table.warnings_about(["age"])] == ["skipped_title_rows", "repeated_names"]
    assert [notice.code for notice in table.warnings_about(["site"])] == ["skipped_title_rows"]


def test_storage_keeps_everything():
    table = attach_features(
        read("Study\n" + text().replace("63", "<1")), b"feature,group,position\ncost,1,2\nchange,1,1\n"
    )
    stored = parquet.to_parquet(table)
    again = parquet.from_parquet(stored)
    assert (content(again), again.describe()) == (content(table), table.describe())
    assert (again.columns, again.feature_table) == (table.columns, table.feature_table)
    assert pl.read_parquet(stored).height == table.values.size


def test_a_dataset_from_a_newer_release_is_refused(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(parquet, "VERSION", parquet.VERSION + 1)
        stored = parquet.to_parquet(read(text()))
    with pytest.raises(ConflictError, match="newer release"):
        parquet.from_parquet(stored)


def test_names_match_loosely_only_when_that_is_unambiguous():
    names = Names(["Age", "concave points", "pH", "PH"])
    assert [names.find(name) for name in (" age", "ConcavePoints", "PH", "ph", "sex")] == [
        "Age", "concave points", "PH", None, None,
    ]  # fmt: skip
    assert match_names(["pH", "PH", "Age"], ["pH", "AGE "]) == {"pH": "pH", "Age": "AGE "}
    assert match_names(["pH", "PH"], ["ph"]) == {}
    assert nearest("radius_wrost", ["radius_worst", "area"]) == "radius_worst"


def test_levels_match_across_json_types():
    levels = Levels(["2", "007", "M", "TRUE", "0.5"])
    assert [levels.find(value) for value in (2, 2.0, "2.0", "m ", True, ".50", "007", 7, 1)] == [
        "2", "2", "2", "M", "TRUE", "0.5", "007", None, None,
    ]  # fmt: skip


def test_written_text_stays_text_in_a_spreadsheet():
    cells = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "a;=1", 'a,"b"\n', "-1.5", -1.5, 2, True, None, math.nan]
    written = write_csv(["=name"], ([cell] * 2 for cell in cells)).decode()
    assert [row[0] for row in csv.reader(io.StringIO(written, newline=""))] == [
        "'=name", "'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "' =1", "'\t=1", "a;=1", 'a,"b"\n',
        "-1.5", "-1.5", "2", "true", "", "",
    ]  # fmt: skip
    assert '"a;=1"' in written
