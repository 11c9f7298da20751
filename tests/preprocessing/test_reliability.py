"""Dropping measurements by their test-retest ICC."""

import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.preprocessing.reliability import icc
from tests.support.jobs import run

VISITS = {"baseline": ["b1", "b2"], "follow_up": "fu"}


def by_regression(values):
    """The mean squares of a two-way analysis of variance, from nested least-squares fits."""
    n, k = values.shape
    patients, visits = np.repeat(np.eye(n), k, axis=0), np.tile(np.eye(k), (n, 1))

    def left(X):
        return ((values.ravel() - X @ np.linalg.lstsq(X, values.ravel())[0]) ** 2).sum()

    residual = left(np.hstack([patients, visits]))
    error = residual / ((n - 1) * (k - 1))
    of_patients = ((left(visits) - residual) / (n - 1) - error) / k
    of_visits = ((left(patients) - residual) / (k - 1) - error) / n
    return of_patients / (of_patients + of_visits + error)


def test_the_example_of_shrout_and_fleiss():
    ratings = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float)
    assert icc(ratings[:, None], np.ones((1, 4), bool)) == pytest.approx([0.29], abs=0.005)


def test_it_uses_the_patients_who_have_every_visit_of_a_measurement():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(25, 3, 1)) + rng.normal(size=(25, 3, 3)) + [0, 0.5, 1]
    values[rng.random(values.shape) < 0.1] = np.nan
    present = np.array([[1, 1, 1], [1, 0, 1], [0, 1, 0]], bool)
    each = [values[:, j][:, present[j]] for j in range(2)]
    expected = [by_regression(one[~np.isnan(one).any(axis=1)]) for one in each]
    assert icc(values, present) == pytest.approx([*expected, np.nan], nan_ok=True)


def retested():
    rng, columns = np.random.default_rng(0), {}
    for stem, noise, drift in [("steady", 0.2, 0), ("noisy", 2, 0), ("drifting", 0.2, 3)]:
        own = rng.normal(size=60)
        columns |= {f"{stem}_{v}": own + rng.normal(drift * at, noise, 60) for at, v in enumerate(["b1", "b2", "fu"])}
    return columns | {"age": rng.normal(size=60), "y": rng.normal(size=60), "test": np.arange(60) // 40}


def test_a_job_drops_unreliable_measurements_by_its_training_rows():
    columns = retested()
    columns["steady_b2"][40:] *= -30
    prepare, holdout = {"visits": VISITS, "min_icc": 0.75}, {"column": "test", "value": 1}
    model = run(columns, method="newton", prepare=prepare, holdout=holdout).model
    assert set(model.coefficients) == {"steady_average", "steady_difference", "age"}
    assert {name.split("_")[0] for name in model.preparation[0].dropped} == {"noisy", "drifting"}


def test_a_job_that_loses_every_measurement_says_so():
    model = run(retested(), prepare={"visits": VISITS, "min_icc": 0.999}, columns={"exclude": ["age", "test"]}).model
    assert "no_features_selected" in {notice.code for notice in model.warnings}


@pytest.mark.parametrize("visits", [None, {"baseline": "b1", "follow_up": "fu"}])
def test_it_is_refused_without_two_baselines(visits):
    with pytest.raises(InvalidInputError, match="no numeric measurement has two"):
        run(retested(), prepare={"visits": visits, "min_icc": 0.75})
