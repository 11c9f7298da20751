import json

import numpy as np
import pytest
from scipy import stats

from pathwise.arrays import CELLS_IN_CACHE
from pathwise.errors import InvalidInputError
from pathwise.tables.summary import summarize
from pathwise.tables.table import Column, Table
from tests.tables.twins import read, text


@pytest.mark.parametrize("groups", [2, 4])
def test_numbers_with_ties_and_gaps_agree_with_scipy(groups):
    random = np.random.default_rng(groups)
    group = random.integers(groups, size=80)
    x = np.where(random.random(80) < 0.2, np.nan, random.integers(6, size=80) + group // 2)
    found = summarize(read(text([["group", "x"], *zip(group.tolist(), x.tolist(), strict=True)])), "group")["columns"][
        "x"
    ]
    samples = [x[(group == each) & ~np.isnan(x)] for each in range(groups)]
    expected = stats.mannwhitneyu(*samples, method="asymptotic") if groups == 2 else stats.kruskal(*samples)
    assert found["p"] == pytest.approx(expected.pvalue, rel=1e-10)
    first = samples[0]
    assert found["by"]["0"] == pytest.approx(
        {"n": len(first), "missing": (group == 0).sum() - len(first), "mean": first.mean(), "sd": first.std(ddof=1)}
        | dict(zip(["min", "q1", "median", "q3", "max"], np.percentile(first, [0, 25, 50, 75, 100]), strict=True))
    )


def test_columns_with_their_own_gaps_agree_with_scipy_across_blocks():
    random = np.random.default_rng(0)
    group = random.integers(3, size=CELLS_IN_CACHE // 2)
    values = random.normal(np.arange(5), size=(len(group), 5)).round(1)
    values[random.random(values.shape) < np.arange(5) / 10] = np.nan
    columns = tuple(Column(name, "numeric") for name in [*"abcde", "group"])
    found = summarize(Table(columns, np.column_stack([values, group])), "group")["columns"]
    for name, x in zip("abcde", values.T, strict=True):
        samples = [x[(group == each) & ~np.isnan(x)] for each in range(3)]
        assert found[name]["p"] == pytest.approx(stats.kruskal(*samples).pvalue, rel=1e-8)
        assert found[name]["overall"]["sd"] == pytest.approx(np.nanstd(x, ddof=1))
        for spread, sample in zip(found[name]["by"].values(), samples, strict=True):
            assert [spread["n"], spread["mean"], spread["q3"]] == pytest.approx(
                [len(sample), sample.mean(), np.percentile(sample, 75)]
            )


def test_categories_agree_with_r():
    rows = (
        [["M", "yes"]] * 12 + [["M", "no"]] * 5 + [["B", "yes"]] * 7 + [["B", "no"]] * 9 + [["B", None], [None, "no"]]
    )
    summary = summarize(read(text([["class", "smoker"], *rows])), "class")
    assert (summary["groups"], summary["rows_without_group"]) == ({"B": 17, "M": 17}, 1)
    smoker = summary["columns"]["smoker"]
    assert smoker["by"]["B"] == {
        "n": 16,
        "missing": 1,
        "counts": {"no": 9, "yes": 7},
        "percent": {"no": 56.25, "yes": 43.75},
    }
    # chisq.test(matrix(c(12, 5, 7, 9), 2))$p.value
    assert smoker["p"] == pytest.approx(0.22756821457581, rel=1e-9)


@pytest.mark.parametrize("by", ["y", None])
def test_what_is_undefined_is_null(by):
    summary = summarize(read("id,y,flat,void,half,kind\n1,a,1,,1,k\n2,a,1,,2,k\n3,b,1,,,k\n"), by)
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert {column["p"] for column in summary["columns"].values()} == {None}
    assert summary["left_out"] == ["id"]


def test_grouping_by_a_measurement_is_refused():
    with pytest.raises(InvalidInputError, match="60 distinct values"):
        summarize(read("x\n" + "".join(f"{row}.5\n" for row in range(60))), "x")


@pytest.mark.parametrize("by", ["group", None])
def test_a_column_of_0_and_1_is_counted_and_keeps_its_mean(by):
    rows = [["a", 1]] * 3 + [["a", 0], ["a", None], ["b", 1]] + [["b", 0]] * 3
    found = summarize(read(text([["group", "x"], *rows])), by)["columns"]["x"]
    assert (found["type"], found["skewed"]) == ("numeric", False)
    assert found["overall"].items() >= {"n": 8, "missing": 1, "mean": 0.5, "counts": {"0": 4, "1": 4}}.items()
    if by:
        assert found["by"]["a"].items() >= {"sd": 0.5, "percent": {"0": 25.0, "1": 75.0}}.items()
        assert (found["test"], found["p"]) == ("fisher", pytest.approx(34 / 70))


def test_skewed_follows_the_third_moment():
    values = np.random.default_rng(0).gamma(np.geomspace(1, 16, 40), size=(100, 40)) * np.resize([1, -1e6], 40)
    values[::7] = np.nan
    found = summarize(Table(tuple(Column(f"x{j}", "numeric") for j in range(40)), values))["columns"]
    expected = np.abs(stats.skew(values, nan_policy="omit")) > 1
    assert 0 < expected.sum() < 40
    assert [column["skewed"] for column in found.values()] == expected.tolist()
