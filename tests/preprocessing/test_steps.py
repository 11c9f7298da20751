from dataclasses import replace

import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.training.recipe import summarize_steps
from tests.support.simulated_models import clinic, prepared, spec_of, table_of


def learned_from(columns, rows=None, **prepare):
    spec = spec_of({"column": "y"}, columns={}, prepare=prepare)
    size = len(next(iter(columns.values())))
    return prepared(table_of(columns | {"y": np.arange(size) / 7}), spec, rows)[0]


def test_with_no_steps_the_matrix_is_not_even_copied():
    preprocessor = learned_from({"u": [1.0, 2, 4], "v": [3.0, 1, 2]})
    assert preprocessor.matrices[0] is preprocessor.encoded.values
    assert summarize_steps(preprocessor) == []


def test_levels_become_indicators_against_the_first():
    table = table_of({"grade": [10, 9, 2, 9], "sex": ["m", "F", "m", "F"], "y": [1, 2, 3, 5]})
    preprocessor = prepared(table, spec_of({"column": "y"}, columns={"categorical": ["grade"]}))[0]
    assert preprocessor.encoded.names == ["grade=9", "grade=10", "sex=m"]
    assert preprocessor.matrices[0].tolist() == [[0, 1, 1], [1, 0, 0], [0, 0, 1], [1, 0, 0]]


def test_the_reference_is_the_first_level_of_the_training_rows():
    preprocessor = learned_from({"arm": list("abcbcc")}, rows=np.arange(1, 6))
    assert preprocessor.kept.tolist() == [False, True]
    assert preprocessor.transform(np.arange(3)).tolist() == [[0, 0], [0, 0], [0, 1]]


def test_clean_reports_each_step():
    u, gap = np.array([np.nan, 1, 2, 4, 3]), np.nan
    columns = {"u": u, "void": [gap] * 5, "flat": u * 0 + 0.1, "mirror": -2 * u, "v": [gap, 5, 1, 2, 9]}
    steps = summarize_steps(learned_from(columns, clean=True))
    assert [(step.step, step.rows, step.columns, step.dropped) for step in steps] == [
        ("empty_columns", 5, 4, ["void"]),
        ("empty_rows", 4, 4, []),
        ("constant_columns", 4, 3, ["flat"]),
        ("collinear_columns", 4, 2, ["mirror"]),
    ]


def test_max_missing_drops_only_a_larger_share():
    columns = {"half": [1, np.nan, np.nan, 2], "quarter": [1, 2, np.nan, 9]}
    preprocessor = learned_from(columns, max_missing=0.25, impute={"method": "median"})
    assert summarize_steps(preprocessor)[0].dropped == ["half"]
    assert preprocessor.matrices[0].tolist() == [[0, 1], [0, 2], [0, 2], [0, 9]]


def test_a_fold_copes_with_a_column_that_only_its_held_out_row_lacks():
    preprocessor = learned_from({"u": [1, 2, 6, np.nan], "v": [4.0, 3, 1, 2]}, rows=np.arange(3), max_missing=0)
    assert preprocessor.transform(np.array([3])).tolist() == [[2, 2]]


def test_gaps_that_no_step_handles_are_refused_by_column_and_row():
    with pytest.raises(InvalidInputError, match=r"'u', in row 2") as refusal:
        learned_from({"u": [1, np.nan, 3], "v": [1.0, 2, 4]})
    assert refusal.value.code == "missing_values"


def test_median_normalize_uses_the_training_median():
    preprocessor = learned_from(
        {"u": [1, 11, 100], "v": [2, 12, 105], "w": [6, 16, 101]}, np.arange(2), median_normalize=True
    )
    assert preprocessor.matrices[0].tolist() == [[7.5, 8.5, 12.5]] * 2
    assert preprocessor.transform(np.array([2])).tolist() == [[7.5, 12.5, 8.5]]


def test_drop_correlated_keeps_the_centre_of_a_group():
    centre, left, right, other = np.random.default_rng(0).normal(size=(4, 200))
    columns = {"left": centre + 0.3 * left, "centre": centre, "right": centre + 0.3 * right, "other": other}
    assert summarize_steps(learned_from(columns, drop_correlated=0.9))[0].dropped == ["left", "right"]


@pytest.mark.parametrize("method", ["median", "knn", "pmm"])
def test_held_out_rows_and_outcomes_cannot_influence_preparation(method):
    prepare = {"clean": True, "max_missing": 0.3, "median_normalize": True, "drop_correlated": 0.9}
    spec = spec_of(prepare=prepare | {"impute": {"method": method, "copies": 2 if method == "pmm" else None}})
    table, training = table_of(clinic(gaps=0.1)), np.arange(80)
    values = table.values.copy()
    values[80:] = table_of(clinic(gaps=0.1, seed=1)).values[80:]
    values[80:, :2] *= 50
    values[80:, 2] = np.nan
    first, second = (prepared(one, spec, training)[0] for one in (table, replace(table, values=values)))
    assert np.array_equal(first.matrices, second.matrices)
    assert np.array_equal(first.transform(training), second.transform(training))
    assert summarize_steps(first)[2:] == summarize_steps(second)[2:]
