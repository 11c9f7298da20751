"""Each step against the file that a person would have made by hand."""

import numpy as np
import pytest

from pathwise.errors import InvalidInputError, TooLargeError
from pathwise.tables.deriving import derive, parse_steps, rows
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions
from pathwise.tables.parquet import from_parquet, to_parquet
from pathwise.tables.reading import read_table
from pathwise.tables.reading.features import attach_features
from pathwise.tables.table import Source

DEFAULT_LIMITS = ReadLimits()


def read(text, **options):
    return read_table(text.replace("|", "\n").encode(), ReadOptions(header=True, **options))


def derived(table, *steps, limits=DEFAULT_LIMITS, **others):
    table = read(table) if isinstance(table, str) else table
    before = to_parquet(table)
    result = derive(Source("0", "first", table), parse_steps(steps), lambda id: Source(id, id, others[id]), limits)
    assert to_parquet(table) == before
    return from_parquet(to_parquet(result))


def contents(table):
    return [(column.name, column.type, column.levels, table.cells(column.name)) for column in table.columns]


def codes(table):
    return [notice.code for notice in table.warnings]


AGES = "age,sex|17,F|18,M|,F|70,F"


@pytest.mark.parametrize(
    ("source", "step", "twin"),
    [
        ("a,b|99,99|1,2", {"missing": {"column": "a", "values": [99]}}, "a,b|,99|1,2"),
        ("a,b|lost,1|Lost,1|1.5,2", {"missing": {"column": "A", "values": ["lost"]}}, "a,b|,1|,1|1.5,2"),
        ("a;b|lost;0,5|lost;1|1,5;2", {"missing": {"column": "a", "values": ["lost"]}}, "a,b|,0.5|,1|1.5,2"),
        (AGES, {"keep": {"column": "age", "min": 18}}, "age,sex|18,M|70,F"),
        (AGES, {"keep": {"column": "age", "min": 17.5, "max": 18}}, "age,sex|18,M"),
        (AGES, {"drop": {"column": "age", "min": 18}}, "age,sex|17,F|,F"),
        (AGES, {"keep": {"column": "sex", "values": ["f"]}}, "age,sex|17,F|,F|70,F"),
        (AGES, {"drop": {"column": "age", "present": False}}, "age,sex|17,F|18,M|70,F"),
        ("a,b|1.5,1|total,2|2.5,3", {"drop": {"column": "b", "values": ["2"]}}, "a,b|1.5,1|2.5,3"),
        ("d,b|13/01/2020,1|02/03/2021,2", {"keep": {"column": "d", "min": "2021-03-01"}}, "d,b|02/03/2021,2"),
        ("a,b|1,|0,x|1,|-0,x|1,x", {"distinct": {}}, "a,b|1,|0,x|1,x"),
        (AGES, {"distinct": {"columns": ["sex"]}}, "age,sex|17,F|18,M"),
        ("a,b|,1|x,2|,3|y,4|,5", {"fill_down": {"columns": ["a"]}}, "a,b|,1|x,2|x,3|y,4|y,5"),
        (
            "p,a,b|1,x,0|2,,0|,y,0|1,,0|,,0|2,y,0",
            {"fill_down": {"columns": ["a"], "within": "p"}},
            "p,a,b|1,x,0|2,,0|,y,0|1,x,0|,,0|2,y,0",
        ),
        ("a,b,z|.1,2,0|,3,0|,,0", {"coalesce": {"name": "c", "columns": ["a", "b"]}}, "a,b,z,c|.1,2,0,.1|,3,0,3|,,0,"),
        ("a,b|x,y|,y|,X", {"coalesce": {"name": "a", "columns": ["a", "b"]}}, "a,b|X,y|y,y|X,X"),
        (
            "g,b|1,0|2,0|3,0|3,0",
            {"recode": {"column": "g", "values": {"1": "1-2", "2.0": "1-2"}}},
            "g,b|1-2,0|1-2,0|3,0|3,0",
        ),
        (AGES, {"recode": {"column": "sex", "values": {"F": 1, "M": None}}}, "age,sex|17,1|18,|,1|70,1"),
        (
            "BP,b|120/80,1|,2|135 / NA,3",
            {"split": {"column": "BP", "separator": "/", "names": ["BP", "low"]}},
            "BP,b,low|120,1,80|,2,|135,3,",
        ),
        ("a,b|1,2", {"rename": {"a": "b", "B": "a"}}, "b,a|1,2"),
        ("id,b|X007-01A,1|12-01A,2", {"trim": {"column": "id", "prefix": "X", "suffix": "-01A"}}, "id,b|007,1|12,2"),
        ("id,b|TCGA-01-a,1|TCGA-02-b,2", {"trim": {"column": "id", "length": 7}}, "id,b|TCGA-01,1|TCGA-02,2"),
        ("a,b|5 mg,1|7.5 mg,2|5 mg,3", {"trim": {"column": "a", "suffix": "mg"}}, "a,b|5,1|7.5,2|5,3"),
    ],
)
def test_a_step_gives_its_clean_twin(source, step, twin):
    table = derived(source, step)
    assert contents(table) == contents(read(twin))
    assert "non_numeric_values" not in codes(table)


def days(start, end, **options):
    text = "a;b|" + "|".join(map(";".join, zip(start, end, strict=True)))
    return derived(read(text, separator=";"), {"duration": {"name": "t", "from": "a", "to": "b", **options}})


@pytest.mark.parametrize(
    ("start", "end", "options", "expected"),
    [
        (["2020-02-28", "", "2020/1/1"], ["2020-03-01", "2020-03-01", "2021.01.01"], {}, [2, None, 366]),
        (["01/02/2020", "13/02/2020"], ["03/01/2020", "03/13/2020"], {}, [29, 29]),
        (["01/02/2020"], ["01/03/2020"], {"order": "dmy"}, [29]),
        (["01/02/2020"], ["2020-01-03"], {"order": "mdy"}, [1]),
        (["03/03/2020"], ["04.04.2020"], {}, [32]),
        (["01JAN2020", "March 3rd, 2020"], ["Sat, 1 Feb 2020", "4. März 2020"], {}, [31, 1]),
        (["31-Dec-99"], ["01-Jan-00"], {"latest_year": 2030}, [1]),
        (["20200101"], ["20240101"], {"unit": "years"}, [4]),
        (["2020-01-01"], ["2024-01-01"], {"unit": "months"}, [48]),
        (["2020-01-01 6:00 PM"], ["2020-01-02T06:00:00"], {}, [0.5]),
        (["2020-01-01T12:00+06:00"], ["2020-01-01T12:00Z"], {}, [0.25]),
        (["2020-01-01 18:00"], ["2020-01-02"], {}, [1]),
        (["43831"], ["43900"], {}, [69]),
    ],
)
def test_durations(start, end, options, expected):
    assert days(start, end, **options).cells("t") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("start", "options", "code", "words"),
    [
        (["03/03/2020", "01/02/2020"], {}, "ambiguous_dates", "day-first or month-first, in row 2. Give `order`"),
        (["13/01/2020", "14/01/2020", "01/13/2020"], {}, "invalid_step", "order dmy of its other dates, in row 3"),
        (["13/01/2020"], {"order": "mdy"}, "invalid_step", "order mdy, in row 1"),
        (["31-Dec-45"], {}, "ambiguous_dates", "`latest_year`"),
        (["13/01/20"], {"latest_year": 2030}, "ambiguous_dates", "`dmy` or `ymd`"),
        (["2020-01-01", "2021-02-29", "2020-03", "9999-12-31"], {}, "invalid_step", "not dates, in rows 2, 3, 4"),
        (["1950", "1960"], {}, "invalid_step", "not dates, in rows 1, 2"),
        (["43831"], {}, "invalid_step", "day numbers"),
    ],
)
def test_doubtful_dates_are_refused(start, options, code, words):
    with pytest.raises(InvalidInputError, match=r"^Step 1 \(`duration`\): Column 'a'") as refusal:
        days(start, ["2022-01-01"] * len(start), **options)
    assert (refusal.value.code, refusal.value.columns) == (code, ["a"])
    assert words in refusal.value.detail
    assert not any(cell in refusal.value.detail for cell in start)


def test_an_end_before_its_start_is_kept_with_a_warning():
    table = days(["2020-01-01", "2020-01-05"], ["2020-01-02", "2020-01-02"])
    assert table.cells("t") == [1, -3]
    assert "row 2" in next(notice.message for notice in table.warnings if notice.code == "negative_durations")


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (
            {"split": {"column": "bp", "separator": "/", "names": ["x", "y"]}},
            "'bp' has cells that do not split into 2 parts, in row 3",
        ),
        ({"keep": {"column": "bp", "min": 1}}, "'bp' has cells that are not numbers, in rows 2, 3"),
        ({"trim": {"column": "bp", "prefix": "secret"}}, "nothing would be left, in row 3"),
        ({"keep": {"column": "n", "min": 9}}, "None of the 2 rows"),
        ({"keep": {"column": "nn", "min": 9}}, "no column 'nn'"),
        ({"keep": {"column": "n"}}, "give `min`"),
        ({"keep": {"column": "n", "least": 1}}, "`least`: this is not an option"),
        ({"rename": {"n": "bp"}}, "share a name: 'bp'"),
        ({"duration": {"name": "n", "from": "bp", "to": "bp"}}, "share a name: 'n'"),
        ({"recode": {"column": "bp", "values": {"secret": []}}}, "`values`"),
        ({"eval": {}}, "must have one key"),
        ({"distinct": {}, "keep": {}}, "must have one key"),
    ],
)
def test_a_bad_step_is_named_with_its_column_and_the_rows_of_the_source(step, words):
    with pytest.raises(InvalidInputError, match=r"^Step 2") as refusal:
        derived("n,bp|1,120/80|2,120/80|3,secret", {"drop": {"column": "n", "max": 1}}, step)
    assert words in refusal.value.detail
    assert "secret" not in refusal.value.detail


def test_each_step_records_the_rows_that_it_removed_and_no_id_in_its_summary():
    steps = [{"distinct": {}}, {"drop": {"column": "id", "values": ["P3", "P9"]}}, {"keep": {"column": "a", "min": 2}}]
    table = derived("id,a|P1,1|P1,1|P2,2|P3,3|P4,1", *steps)
    flow = [(change.rows_before, change.removed_rows, change.rows_after) for change in table.lineage]
    assert flow == [(5, [2], 4), (4, [4], 3), (3, [1, 5], 1)]
    assert [{change.step: change.options} for change in table.lineage] == steps
    assert "P3" not in table.lineage[1].summary
    assert "unused_option" in codes(table)


def test_distinct_is_exact_even_if_every_hash_collides(monkeypatch):
    cells = np.random.default_rng(0).integers(3, size=(60, 3)).tolist()
    monkeypatch.setattr(rows, "_ODD_MULTIPLIER", np.uint64(0))
    table = derived("a,b,c|" + "|".join(",".join(map(str, row)) for row in cells), {"distinct": {}})
    assert list(map(tuple, table.values.tolist())) == list(dict.fromkeys(map(tuple, cells)))


def test_stacking_matches_names_and_levels_and_says_what_is_doubtful():
    north = derived(read("ID,Sex,a,c|P1,m,99,5|P7,F,1,6|P8,F,1,7"), {"keep": {"column": "c", "max": 6}})
    first = read("id,sex,a|P0,F,0|P1,M,99|P2,M,2", missing_in=["a:99"])
    steps = {"drop": {"column": "a", "max": 0}}, {"stack": {"dataset_ids": ["north"], "source": "site"}}
    table = derived(first, *steps, {"drop": {"column": "c", "min": 6}}, north=north)
    twin = read("id,sex,a,c,site|P1,M,,,first|P2,M,2,,first|P1,M,99,5,north")
    assert contents(table) == contents(twin)
    assert {"unmatched_columns", "shared_ids", "missing_codes_differ"} <= set(codes(table))
    assert table.column("a").missing_codes == ()
    flow = [(change.branch, change.step, change.rows_after, change.removed_rows) for change in table.lineage]
    assert flow == [(None, "drop", 2, [1]), ("north", "keep", 2, [3]), (None, "stack", 4, []), (None, "drop", 3, [5])]


def test_codes_and_the_feature_table_follow_their_columns():
    table = attach_features(read("a,b|9,1|8,2|1,9", missing=["9"]), b"feature,group,position\nb,1,1\na,1,2\n")
    table = derived(table, {"recode": {"column": "a", "values": {"8": 9}}}, {"rename": {"b": "c"}})
    assert [column.missing_codes for column in table.columns] == [(), ("9",)]
    assert table.feature_table.features == ("c", "a")


def test_a_level_that_was_declared_real_stays_real():
    table = derived(read("r,b|NA,1|EU,2|EU,3", not_missing=["NA"]), {"recode": {"column": "r", "values": {"EU": "E"}}})
    assert table.cells("r") == ["NA", "E", "E"]


@pytest.mark.parametrize(
    ("step", "limits", "code"),
    [
        ({"coalesce": {"name": "c", "columns": ["age", "sex"]}}, ReadLimits(columns=2), "too_many_columns"),
        ({"coalesce": {"name": "c", "columns": ["age", "sex"]}}, ReadLimits(cells=11), "too_many_cells"),
        ({"stack": {"dataset_ids": ["same"]}}, ReadLimits(cells=15), "too_many_cells"),
        ({"stack": {"dataset_ids": ["same"], "source": "site"}}, ReadLimits(cells=23), "too_many_cells"),
    ],
)
def test_limits_hold(step, limits, code):
    with pytest.raises(TooLargeError, match="Step 1") as refusal:
        derived(AGES, step, limits=limits, same=read(AGES))
    assert refusal.value.code == code


def test_codes_that_are_equal_as_numbers_stay_apart():
    text = "code,b|250.1,1|250.10,2|250.1,3|401.9,4"
    assert derived(text, {"keep": {"column": "code", "values": ["250.10"]}}).cells("b") == [2]
    assert derived(text, {"recode": {"column": "code", "values": {"250.1": "x"}}}).labels("code")[:2] == ["x", "250.10"]


@pytest.mark.parametrize("kind", ["drop", "missing"])
def test_numbers_that_were_declared_levels_stay_levels(kind):
    table = derived(read("g,b|1,1|2,2|9,3", categorical=["g"]), {kind: {"column": "g", "values": [9]}})
    assert table.column("g")[1:3] == ("categorical", ("1", "2"))
