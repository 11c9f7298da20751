"""Whole jobs with sampling weights or a prevalence."""

import numpy as np
import pytest
from scipy.special import logit

from pathwise.errors import InvalidInputError
from pathwise.models.evaluation import evaluate
from pathwise.models.scorer import Scorer
from tests.support.jobs import SURVIVAL, coefficients_of, run, simulate, table_of, warnings_of, with_gaps

WEIGHTS = np.random.default_rng(0).integers(1, 5, 80)
WEIGHTED = {"columns": {"weight": "w"}}


def outcome_of(family):
    return SURVIVAL | {"ties": "breslow"} if family == "cox" else {"column": "y"}


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
@pytest.mark.parametrize(
    ("method", "prepare"),
    [
        ("lasso", {"impute": {"method": "median"}, "drop_correlated": 0.15, "max_missing": 0.17}),
        ("elastic_net", {"impute": {"method": "knn"}, "clean": True}),
        (
            "l2_fused_ridge",
            {"impute": {"method": "median"}, "visits": {"baseline": "a", "follow_up": "b", "scale": True}},
        ),
    ],
)
def test_whole_weights_equal_repeated_rows(family, method, prepare):
    columns = with_gaps(simulate(family)) | {"fold": np.arange(80) % 3, "site": np.array(list("aabc") * 20)}
    columns = {{"x0": "x_a", "x1": "x_b"}.get(name, name): values for name, values in columns.items()}
    options = {"outcome": outcome_of(family), "method": method, "prepare": prepare, "penalty": {"n_lambda": 4}}
    options |= {"tuning": {"fold_column": "fold"}, "nested": False}
    options |= {"threshold": {"sensitivity": 0.8}} if family == "binomial" else {}
    weighted = run(columns | {"w": WEIGHTS}, **WEIGHTED, **options)
    repeated = run({name: values.repeat(WEIGHTS) for name, values in columns.items()}, **options)
    metric = repeated.cv.metric
    assert weighted.cv.scores[metric].mean == pytest.approx(repeated.cv.scores[metric].mean, rel=1e-5)
    assert coefficients_of(weighted) == pytest.approx(coefficients_of(repeated), abs=1e-6)
    assert (weighted.model.threshold or 0) == pytest.approx(repeated.model.threshold or 0, rel=1e-5)
    assert weighted.model.performance.value == pytest.approx(repeated.model.performance.value, rel=1e-5)
    got, expected = (Scorer(one.model).score_table(table_of(columns), explain=True) for one in (weighted, repeated))
    assert got.explanation.contributions == pytest.approx(expected.explanation.contributions, abs=1e-5)


@pytest.mark.parametrize("tuning", [{}, {"scheme": "loo"}, {"scheme": "approximate_loo"}, {"scheme": "bootstrap632"}])
def test_weights_undo_sampling_on_the_outcome_in_every_block(tuning):
    cohort = simulate(rows=900, features=2, signal=(1.0,))
    cohort["y"] = cohort["y"] * (np.arange(900) % 4 == 0)
    sampled = np.flatnonzero((cohort["y"] == 1) | (np.arange(900) % 7 == 0))
    columns = {name: values[sampled] for name, values in cohort.items()} | {"w": 7 - 6 * cohort["y"][sampled]}
    options = {"method": "newton", "tuning": tuning, "validation": {"bootstraps": 3}, "nested": {"folds": 3}}
    model = run(columns, **WEIGHTED, **options).model
    assert [item.name for item in model.inputs] == ["x0", "x1"]
    assert [block["observed_expected"] for block in model.blocks.values()] == pytest.approx([1] * 4, abs=0.12)
    assert evaluate(model, table_of(columns))["brier"] == pytest.approx(model.metrics.apparent["brier"])
    external = evaluate(model, table_of(cohort))
    assert external["observed_expected"] == pytest.approx(1, abs=0.12)
    assert "unweighted" in [warning["code"] for warning in external["warnings"]]


def test_a_row_of_weight_zero_takes_no_part():
    columns, weights = simulate(), np.where(np.arange(80) < 70, WEIGHTS, 0)
    result = run(columns | {"w": weights, "x0": np.where(weights, columns["x0"], np.nan)}, method="newton", **WEIGHTED)
    without = run(table_of(columns | {"w": weights}).take(np.arange(70)), method="newton", **WEIGHTED)
    assert (result.model.coefficients, result.model.metrics) == (without.model.coefficients, without.model.metrics)
    assert (result.model.participants.zero_weight, result.model.participants.without_outcome) == (10, 0)
    assert "rows 71, 72" in warnings_of(result)["zero_weight"].message


@pytest.mark.parametrize(
    ("weight", "options", "words"),
    [
        (-1, {}, "'w' is negative in row 3"),
        (np.nan, {}, "'w' is missing in row 3"),
        (1, {"prepare": {"impute": {"method": "pmm"}}}, "does not apply to `pmm`"),
        (1, {"outcome": {"column": "y", "link": "probit", "prevalence": 0.1}}, "link other than `logit`"),
        (1, {"outcome": {"column": "x0", "prevalence": 0.1}}, "does not apply to a continuous outcome"),
    ],
)
def test_what_cannot_be_honoured_is_refused(weight, options, words):
    with pytest.raises(InvalidInputError, match=words):
        run(simulate() | {"w": np.where(np.arange(80) == 2, weight, 1)}, **WEIGHTED, **options)


def test_a_prevalence_moves_the_intercept_alone_and_reweights_the_metrics():
    columns = simulate(rows=200)
    options = {"penalty": {"n_lambda": 6}, "threshold": {"sensitivity": 0.9}, "validation": {"bootstraps": 5}}
    plain, moved = (run(columns, outcome={"column": "y", "prevalence": share}, **options) for share in (None, 0.02))
    shift = logit(0.02) - logit(columns["y"].mean())
    assert moved.model.coefficients == plain.model.coefficients
    assert moved.model.intercept == pytest.approx(plain.model.intercept + shift)
    assert moved.path.intercepts == pytest.approx(plain.path.intercepts + shift)
    assert moved.cv.linear_predictors == pytest.approx(plain.cv.linear_predictors + shift)
    before, after = plain.model.metrics.apparent, moved.model.metrics.apparent
    sensitivity, specificity = before["sensitivity"], before["specificity"]
    assert [after[name] for name in ("auc", "sensitivity", "specificity")] == pytest.approx(
        [before["auc"], sensitivity, specificity]
    )
    assert after["ppv"] == pytest.approx(0.02 * sensitivity / (0.02 * sensitivity + 0.98 * (1 - specificity)))
    assert [block["observed_expected"] for block in moved.model.blocks.values()] == pytest.approx([1] * 4, abs=0.25)
    scored = Scorer(moved.model).score_table(table_of(columns))
    assert np.median(scored.stability / scored.outputs["probability"][:, None]) == pytest.approx(1, abs=0.5)

    assert evaluate(moved.model, table_of(columns))["brier"] == pytest.approx(after["brier"])
    assert evaluate(moved.model, table_of(columns), reweight=False)["observed_expected"] > 5
