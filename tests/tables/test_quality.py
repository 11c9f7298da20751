"""Missing codes, wild values and copied rows, in simulated tables."""

import numpy as np
import pytest

from pathwise.tables.quality import with_quality_warnings
from tests.support.jobs import table_of

RNG = np.random.default_rng(0)
ROWS = np.arange(200)
BMI, AGE = RNG.normal(27, 4, 200).round(1), RNG.integers(30, 80, 200)
SMOKER, CRP = RNG.integers(0, 2, 200), RNG.lognormal(2, 1, 200).round(1)
IDS = np.array([f"P{row}" for row in ROWS])


def found(columns):
    return {notice.code: notice for notice in with_quality_warnings(table_of(columns)).warnings}


@pytest.mark.parametrize(
    ("sound", "codes", "count"),
    [
        *((BMI, [-999], 12), (BMI, [999.9], 1), (BMI, [0], 5), (BMI, [-9], 80), (AGE, [99], 8)),
        *((SMOKER, [9], 6), (SMOKER, [98, 99], 6), (CRP, [-1], 10), (CRP, [9999], 3), (AGE, [777, 888, 999], 3)),
    ],
)
def test_a_code_for_a_missing_value_is_named_by_its_rows(sound, codes, count):
    notice = found({"bmi": BMI + 1, "x": np.where(count > ROWS, np.resize(codes, 200), sound)})["possible_missing_code"]
    assert notice.columns == ("x",)
    assert ("(row 1)" if count == 1 else "(rows 1, 2, 3") in notice.message
    assert "99" not in notice.message


@pytest.mark.parametrize(("sound", "wild"), [(BMI, 2710), (BMI + 140, 1.7), (CRP, 80_000), (AGE, -400), (AGE, 1954)])
@pytest.mark.parametrize("count", [1, 3])
def test_a_wild_value_is_found_among_gaps(sound, wild, count):
    x = np.where(count > ROWS, wild, np.where(ROWS % 7 == 6, np.nan, sound))
    notice = found({"age": AGE, "x": x})["extreme_values"]
    assert notice.columns == ("x",)
    assert ("(row 1)" if count == 1 else "(rows 1, 2, 3)") in notice.message


def test_ordinary_columns_raise_nothing():
    rng = np.random.default_rng(1)
    columns = {
        "saturation": 99 - rng.poisson(3, 200),
        "grade": rng.integers(1, 10, 200),
        "copy_number": rng.integers(-1, 2, 200),
        "rare": (ROWS == 5) * 1,
        "pack_years": rng.exponential(20, 200).round() * SMOKER,
        "nodes": rng.negative_binomial(0.5, 0.15, 200),
        "constant": np.full(200, 99),
        "empty": np.full(200, np.nan),
    }
    assert not found(columns | {f"lab{sd}": rng.lognormal(2, sd, 200) for sd in (0.5, 1, 1.5, 2)})


@pytest.mark.parametrize(
    "columns",
    [
        {"id": np.r_[IDS[:198], IDS[:2]], "smoker": np.r_[SMOKER[:198], SMOKER[:2]]},
        {"id": IDS}
        | {f"x{j}": np.resize(np.r_[np.nan, RNG.normal(size=197)][RNG.permutation(198)], 200) for j in range(4)},
    ],
)
def test_copied_rows_are_found_under_their_own_or_a_new_identifier(columns):
    assert "2 of 200 rows repeat an earlier one: rows 199, 200." in found(columns)["duplicate_rows"].message


def test_patients_who_agree_in_a_few_coarse_columns_are_no_copies():
    assert not found({"id": IDS, "age": AGE, "smoker": SMOKER, "stage": ROWS % 3})
    assert not found({"id": IDS, "age": AGE})


def test_a_table_made_from_another_is_judged_afresh():
    judged = with_quality_warnings(table_of({"bmi": np.where(ROWS < 9, -999, BMI), "age": AGE}))
    assert judged.warnings
    assert not with_quality_warnings(judged.take(ROWS >= 9)).warnings
