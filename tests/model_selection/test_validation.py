import numpy as np
import pytest

from pathwise.models.scorer import Scorer
from tests.support.jobs import SURVIVAL, matrix_of, run, simulate, table_of, warnings_of


def test_the_correction_finds_the_known_optimism_of_least_squares():
    columns = simulate("gaussian", rows=200, features=10)
    metrics = run(columns, method="newton", validation={"bootstraps": 300}).model.metrics
    # Mallows: the training error of k coefficients falls short by 2k/n of the noise variance.
    assert metrics.corrected["mse"] - metrics.apparent["mse"] == pytest.approx(
        2 * 11 / 200 * metrics.apparent["mse"], rel=0.25
    )


@pytest.mark.parametrize(("family", "score"), [("binomial", "auc"), ("cox", "concordance")])
def test_on_noise_the_corrected_score_falls_towards_chance(family, score):
    outcome = SURVIVAL if family == "cox" else {"column": "y"}
    columns = simulate(family, rows=150, features=12, signal=())
    metrics = run(columns, outcome=outcome, method="newton", validation={"bootstraps": 40}).model.metrics
    assert metrics.corrected[score] < metrics.apparent[score] - 0.05
    assert metrics.corrected[score] == pytest.approx(0.5, abs=0.1)
    assert metrics.corrected["log_likelihood"] < metrics.apparent["log_likelihood"] - 5


def test_real_features_are_selected_more_often_than_noise():
    columns = simulate(rows=150, features=8)
    model = run(columns, penalty={"n_lambda": 10}, tuning={"rule": "one_se"}, validation={"bootstraps": 20}).model
    shares = list(model.selection_frequency.values())
    assert shares[0] == 1
    assert np.mean(shares[2:]) < 0.6
    risks = np.array(model.stability.weights) @ matrix_of({name: columns[name] for name in model.stability.terms}).T
    assert len(set(risks[:, 0])) == 20


@pytest.mark.parametrize("scheme", ["kfold", "approximate_loo"])
def test_copies_of_a_row_share_an_inner_fold(scheme):
    """Split apart, copies would predict each other, and the weak penalty would win on pure noise."""
    options = {"penalty": {"lambda": [10, 0.002]}, "tuning": {"scheme": scheme}, "validation": {"bootstraps": 5}}
    result = run(simulate(rows=40, features=60, signal=()), **options)
    assert len(result.model.stability.intercepts) == 5
    assert sum(any(weights) for weights in result.model.stability.weights) <= 1
    assert "optimism_underestimated" in warnings_of(result)


def test_samples_that_lack_events_are_drawn_again():
    columns = simulate(rows=30, features=2) | {"y": [1, 1] + [0] * 28}
    model = run(columns, penalty={"n_lambda": 3}, tuning={"folds": 2}, validation={"bootstraps": 10}).model
    assert len(model.stability.intercepts) == 10
    assert 0 <= model.metrics.corrected["auc"] <= 1


def test_stability_does_not_depend_on_the_shifts_that_median_normalize_removes():
    columns = simulate("gaussian", rows=60, features=15, signal=(1, 1, 1, 1))
    shifts = np.random.default_rng(2).normal(scale=5, size=60)
    shifted = {name: values + shifts * (name != "y") for name, values in columns.items()}
    options = {"penalty": {"lambda": 0.2}, "prepare": {"median_normalize": True}, "validation": {"bootstraps": 10}}
    plain, moved = (Scorer(run(one, **options).model).score_table(table_of(one)) for one in (columns, shifted))
    assert moved.stability == pytest.approx(plain.stability, abs=1e-6)


def test_a_score_that_most_samples_lack_is_not_corrected_from_the_rest():
    result = run(simulate(rows=50, features=12, signal=(2, -2, 1)), method="newton", validation={"bootstraps": 40})
    metrics = result.model.metrics
    assert "In 38 of 40 validation samples" in warnings_of(result)["separation"].message
    assert metrics.apparent["calibration_slope"] == pytest.approx(1)
    assert metrics.corrected["calibration_slope"] is None
    assert metrics.corrected["auc"] < metrics.apparent["auc"]
