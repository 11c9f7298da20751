"""Nested cross-validation, the headline that it feeds, and the warnings that the metrics raise."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from pathwise.errors import InvalidInputError
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.training import nesting
from pathwise.training.checks import JobLimits, check
from pathwise.training.job import fit
from tests.support.jobs import SURVIVAL, run, simulate, spec_of, table_of, warnings_of, with_gaps

SHORT = {"n_lambda": 5, "lambda_min_ratio": 0.05}
SITES = np.repeat(list("abc"), [30, 40, 50])


def test_each_site_is_predicted_by_the_job_on_the_others():
    columns = with_gaps(simulate(rows=120)) | {"fold": np.arange(120) % 3}
    options = {"penalty": SHORT, "prepare": {"impute": {"method": "knn"}}, "tuning": {"fold_column": "fold"}}
    options |= {"threshold": {"rule": "youden"}}
    nested = run(columns | {"site": SITES}, nested={"by": "site"}, **options).model.metrics.nested
    risks, labels, aucs = np.empty(120), np.empty(120), {}
    for site in "abc":
        others, own = (table_of(columns).take(rows) for rows in (site != SITES, site == SITES))
        scored = Scorer(run(others, nested=False, **options).model).score_table(own)
        risks[site == SITES], labels[site == SITES] = scored.outputs["probability"], scored.labels
        aucs[site] = roc_auc_score(columns["y"][site == SITES], scored.outputs["probability"])
    assert {site: block["auc"] for site, block in nested["by"].items()} == pytest.approx(aucs)
    assert nested["auc"] == pytest.approx(np.average(list(aucs.values()), weights=[30, 40, 50]))
    assert nested["brier"] == pytest.approx(((columns["y"] - risks) ** 2).mean(), rel=1e-5)
    assert nested["error"] == pytest.approx((labels != columns["y"]).mean())
    assert nested["pooled"]["auc_prediction_low"] < nested["pooled"]["auc_low"] < min(aucs.values())


@pytest.mark.parametrize(("family", "metric"), [("binomial", "auc"), ("gaussian", "r2"), ("cox", "concordance")])
def test_it_leads_by_default_and_never_changes_the_model(family, metric):
    options = {"penalty": SHORT} | ({"outcome": SURVIVAL} if family == "cox" else {})
    model, plain = (run(simulate(family), nested=nested, **options).model for nested in (None, False))
    assert (model.coefficients, model.metrics.cv) == (plain.coefficients, plain.metrics.cv)
    assert (model.headline, model.performance.metric, model.performance.caveat) == ("nested", metric, None)
    assert (plain.headline, plain.performance.caveat) == ("cv", "the same folds chose the penalty")
    for leading in (model.performance, plain.performance):
        assert model.family.chance < leading.low < leading.value < leading.high < 1
    # Its spec names the horizon that was chosen, so a second fit has none to announce.
    others = [notice for notice in model.warnings if notice.code != "default_horizon"]
    assert run(simulate(family), **model.spec.model_dump()).model == model.model_copy(update={"warnings": others})


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
@pytest.mark.parametrize(
    ("options", "headline"),
    [
        ({}, "apparent"),
        ({"validation": {"bootstraps": 5}}, "corrected"),
        ({"tuning": {}, "holdout": {"fraction": 0.3}}, "holdout"),
        ({"nested": {"folds": 3, "repeats": 2}}, "nested"),
        ({"tuning": {"scheme": "loo"}}, "nested"),
    ],
)
def test_the_headline_always_has_an_interval(family, options, headline):
    options = options | ({"outcome": SURVIVAL} if family == "cox" else {})
    model = load_model(run(simulate(family, rows=60, features=2), method="newton", **options).model.model_dump_json())
    assert model.describe()["headline"] == headline
    assert model.performance.low < model.performance.value < model.performance.high


def test_noise_is_called_noise_even_when_the_bootstrap_flatters_it():
    columns = simulate(rows=100, features=90, signal=())
    result = run(columns, method="ridge", penalty={"lambda": 1}, validation={"bootstraps": 10})
    assert result.model.metrics.corrected["auc"] > 0.65
    assert result.model.headline == "nested"
    assert {"optimism_underestimated", "no_better_than_chance"} <= warnings_of(result).keys()
    [prediction] = Scorer(result.model).score_table(table_of(columns).take([0])).records()
    assert "no_better_than_chance" in [warning["code"] for warning in prediction["warnings"]]


@pytest.mark.parametrize("scheme", ["loo", "approximate_loo", "bootstrap632"])
@pytest.mark.parametrize("nested", [None, False])
def test_a_null_models_pooled_auc_is_flagged_and_does_not_lead(scheme, nested):
    result = run(simulate(rows=40, signal=()), penalty={"lambda": 5}, tuning={"scheme": scheme}, nested=nested)
    assert result.model.metrics.cv["auc"] < 0.45
    assert result.model.performance.value == 0.5
    assert {"pooled_score_biased", "no_better_than_chance"} <= warnings_of(result).keys()


def test_a_strong_models_pooled_auc_is_not_flagged():
    assert "pooled_score_biased" not in warnings_of(run(simulate(), method="newton", tuning={"scheme": "loo"}))


def test_a_patients_rows_share_an_outer_fold():
    columns = {name: np.tile(values, 3) for name, values in simulate(rows=30, features=60, signal=()).items()}
    options = {"penalty": {"lambda": 0.02}, "nested": {}}
    assert run(columns, **options).model.metrics.nested["auc"] > 0.9
    by_patient = run(columns | {"who": np.tile(np.arange(30), 3)}, columns={"patient": "who"}, **options)
    assert by_patient.model.metrics.nested["auc"] < 0.75


@pytest.mark.parametrize("obstacle", ["events", "limit", "budget"])
def test_by_default_it_is_skipped_and_only_refused_when_asked_for(obstacle, monkeypatch):
    columns = simulate() | ({"y": (np.arange(80) < 4) * 1} if obstacle == "events" else {})
    table, limits = table_of(columns), JobLimits(fits=30 if obstacle == "limit" else 10_000)
    monkeypatch.setattr(nesting, "BUDGET", 1 if obstacle == "budget" else nesting.BUDGET)

    def job(**options):
        return fit(table, check(spec_of(penalty=SHORT, tuning={"folds": 3}, **options), table, limits), limits=limits)

    assert job().model.metrics.nested is None
    assert "nested_skipped" in warnings_of(job())
    if obstacle == "budget":
        assert job(nested={}).model.headline == "nested"
    else:
        with pytest.raises(InvalidInputError, match="Nested cross-validation would"):
            job(nested={})


@pytest.mark.parametrize(
    ("site", "nested", "code"),
    [
        (["a"] * 80, {"by": "site"}, "invalid_folds"),
        (["a", "b", "c", ""] * 20, {"by": "site"}, "invalid_folds"),
        (["a", "b"] * 40, {"by": "site", "folds": 3}, "option_not_applicable"),
        (["a", "b"] * 40, {"by": "centre"}, "unknown_column"),
        (simulate()["y"], {"by": "site"}, "too_few_events"),
    ],
)
def test_sites_that_cannot_be_left_out_are_refused(site, nested, code):
    with pytest.raises(InvalidInputError) as refusal:
        check(spec_of(nested=nested), table_of(simulate() | {"site": site}))
    assert refusal.value.code == code


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
def test_too_much_shrinkage_is_called_miscalibrated(family):
    options = {"method": "ridge", "tuning": {}} | ({"outcome": SURVIVAL} if family == "cox" else {})
    shrunk, sound = (run(simulate(family, rows=300), penalty={"lambda": level}, **options) for level in (3, 0.001))
    assert "too cautious" in warnings_of(shrunk)["miscalibrated"].message
    assert "miscalibrated" not in warnings_of(sound)


def test_one_wild_value_does_not_choose_the_penalty():
    columns = simulate(rows=150) | {"fold": np.arange(150) % 5}
    wild = columns | {"x0": np.where(np.arange(150) == np.argmin(columns["y"]), 9999, columns["x0"])}
    result = run(wild, penalty={"n_lambda": 20, "lambda_min_ratio": 0.01}, tuning={"fold_column": "fold"})
    assert "x1" in result.model.selected
    assert result.cv.scores["deviance"].mean.max() < 2 < result.model.metrics.cv["deviance"]


@pytest.mark.parametrize("seed", range(6))
def test_the_model_meets_a_sensitivity_target_on_its_training_rows(seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(3, size=90)
    columns = {"x": x, "y": (rng.random(90) < 0.2 + 0.3 * x) * 1}
    for rule in ({"sensitivity": 0.7}, {"rule": "youden"}):
        apparent = run(columns, penalty=SHORT, threshold=rule, nested=False).model.metrics.apparent
        assert apparent["sensitivity"] >= rule.get("sensitivity", 0.3)
