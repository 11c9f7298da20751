"""Whole Cox jobs and evaluations, judged at horizons."""

import numpy as np
import pytest

from examples.cohorts import cohort
from pathwise.errors import InvalidInputError
from pathwise.metrics.horizons import AtHorizon
from pathwise.metrics.shapes import AT_HORIZON
from pathwise.metrics.survival import FollowUp
from pathwise.models.comparison import Candidate, compare
from pathwise.models.evaluation import evaluate
from pathwise.models.horizons import round_horizon
from pathwise.models.scorer import Scorer
from pathwise.reports.figures.catalogue import model_figure
from pathwise.reports.figures.subject import Subject
from pathwise.reports.tabulation import headlines, sites
from tests.support.jobs import run, table_of, warnings_of

OUTCOME = {"column": "recurred", "time": "years"}


def patients(seed=0, count=400, hazard=1.0):
    return {column.name: column.to_numpy() for column in cohort(seed, count, hazard)}


def fit(table, horizons=(5, 2), **options):
    return run(table, **{"outcome": OUTCOME | {"horizons": horizons and list(horizons)}, "method": "newton"} | options)


def rows_of(table, rows):
    return {name: values[rows] for name, values in table.items()}


def test_every_block_has_every_horizon_with_intervals():
    options = {"holdout": {"fraction": 0.3}, "nested": {"folds": 3, "repeats": 2}, "validation": {"bootstraps": 5}}
    model = fit(patients(), method="lasso", penalty={"n_lambda": 4}, **options).model
    assert len(model.blocks) == 5
    for block in model.blocks.values():
        assert 0.5 < block["uno_concordance"] < 1
        assert [one["time"] for one in block["horizons"]] == [5, 2]
        for one in block["horizons"]:
            assert all(one[f"{name}_low"] <= one[name] < one[f"{name}_high"] for name in AT_HORIZON)
    assert model.metrics.corrected["horizons"][0]["brier"] != model.metrics.apparent["horizons"][0]["brier"]
    assert model.metrics.corrected["horizons"][0]["ici_low"] == model.metrics.apparent["horizons"][0]["ici_low"] == 0
    assert "Observed / expected by 5" in headlines(model.family, model.metrics.holdout)
    assert b"years = 2" in model_figure("decision", Subject(model, time=2))
    with pytest.raises(InvalidInputError, match="horizons: 5, 2"):
        model_figure("horizon_calibration", Subject(model, time=3))


def test_a_site_is_judged_on_the_baseline_hazard_of_the_others():
    parts = [patients(seed, 300, hazard) for seed, hazard in enumerate([1, 1, 3])]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    model = fit(table | {"site": np.repeat(list("abc"), 300)}, nested={"by": "site"}).model
    nested, alone = model.metrics.nested, evaluate(fit(rows_of(table, slice(600))).model, table_of(parts[2]))
    assert nested["by"]["c"]["horizons"][0] == pytest.approx(alone["horizons"][0], rel=1e-4)
    assert alone["horizons"][0]["observed_expected_low"] > 1.5
    assert nested["horizons"][0]["auc"] == pytest.approx(
        np.mean([site["horizons"][0]["auc"] for site in nested["by"].values()])
    )
    pooled = nested["pooled"]["horizons"][0]
    assert pooled["observed_expected_prediction_low"] < 0.7 < 1.5 < pooled["observed_expected_prediction_high"]
    assert sites(model).header[-1].text == "Observed / expected by 5"


def test_an_evaluation_judges_the_risks_that_are_served():
    model, other = fit(patients()).model, patients(1)
    found = evaluate(model, table_of(other), "grade", horizons=[3])
    high = rows_of(other, other["grade"] == "high")
    risk = Scorer(model).score_table(table_of(high), times=[3]).outputs["risk"][:, 0]
    expected = AtHorizon(FollowUp(1.0 * high["recurred"], high["years"]), 3, risk).metrics()
    assert found["by"]["high"]["horizons"] == [pytest.approx(expected)]
    assert found["curves"]["horizons"][0]["smoother"] == "cox"


@pytest.mark.parametrize(
    ("times", "last", "expected"),
    [([1, 1826, 4000], 4000, 1000), ([0.1, 0.3, 1], 1, 0.3), ([1, 36.5, 36.5], 36.5, 36.5), ([1, 80, 99], 47, 40)],
)
def test_the_round_time(times, last, expected):
    assert round_horizon(np.array(times, float), last) == expected


def test_a_default_horizon_is_stored_and_announced():
    table = patients()
    result = fit(table, None)
    assert result.model.spec.outcome.horizons == [np.floor(np.median(table["years"]))]
    assert "default_horizon" in warnings_of(result)
    assert "default_horizon" not in warnings_of(fit(table))
    assert 6 < result.model.median_follow_up < 8


def test_a_horizon_past_the_follow_up_is_refused_only_when_asked_for():
    table = patients()
    with pytest.raises(InvalidInputError, match="past the follow-up of the training rows"):
        fit(table, [50])
    model, short = fit(table).model, table_of(rows_of(table, table["years"] < 4))
    with pytest.raises(InvalidInputError, match="past the follow-up of these rows"):
        evaluate(model, short, horizons=[5])
    found = evaluate(model, short)
    assert [one["time"] for one in found["horizons"]] == [2]
    assert "horizon_not_reached" in [warning["code"] for warning in found["warnings"]]


def test_a_holdout_with_other_risks_is_miscalibrated():
    first, second = patients(0, 500), patients(1, 500, hazard=2.5)
    table = {name: np.concatenate([first[name], second[name]]) for name in first} | {"later": np.repeat([0, 1], 500)}
    model = fit(table, holdout={"column": "later", "value": 1}).model
    [warning] = [one for one in model.warnings if one.code == "miscalibrated"]
    assert "by time 5" in warning.message


def test_only_an_effect_that_changes_is_warned_of():
    table = patients(count=1000)
    assert "non_proportional_hazards" not in warnings_of(fit(table))
    table["years"] = np.where(table["grade"] == "high", table["years"] ** 2 / 4, table["years"])
    model = fit(table).model
    [warning] = [one for one in model.warnings if one.code == "non_proportional_hazards"]
    assert warning.columns == ("grade=low",)
    effect = model.proportional_hazards.features["grade=low"]
    assert effect.high[0] < model.coefficients["grade=low"] < effect.low[-2]
    assert b"grade=low, p &lt;0.001" in model_figure("schoenfeld", Subject(model))


def test_concordances_on_a_shared_holdout_are_tested():
    results = [
        fit(patients(count=800), holdout={"fraction": 0.5}, columns={"features": features})
        for features in (["size", "nodes", "grade"], ["age"])
    ]
    [test] = compare([Candidate(str(at), one.model, one.holdout) for at, one in enumerate(results)])["tests"]
    first, second = (one.model.metrics.holdout["concordance"] for one in results)
    assert test["concordance_difference"] == test["auc_difference"] == pytest.approx(first - second)
    assert test["p"] < 0.01


def test_competing_events_and_strata_reach_the_horizon():
    table = patients(count=900)
    death = np.random.default_rng(0).exponential(6, 900)
    table["recurred"] = np.where(death < table["years"], 2, table["recurred"])
    table["years"] = np.minimum(death, table["years"])
    outcome = OUTCOME | {"positive": 1, "competing": [2], "horizons": [5]}
    model = fit(table, outcome=outcome, columns={"strata": "grade"}, nested={"folds": 3}).model
    assert model.curves["nested"].horizons[0].smoother == "weighted_logistic"
    assert model.metrics.nested["horizons"][0]["observed_expected"] == pytest.approx(1, abs=0.05)
    assert evaluate(model, table_of(table))["horizons"] == [pytest.approx(model.metrics.apparent["horizons"][0])]


def test_entry_times_have_no_horizon():
    table = patients()
    table["entry"] = table["years"] * np.random.default_rng(0).uniform(0, 0.5, 400)
    model = fit(table, outcome=OUTCOME | {"start": "entry"}, validation={"bootstraps": 2}).model
    assert "horizons" not in model.metrics.apparent
    assert model.proportional_hazards.p > 0
    with pytest.raises(InvalidInputError, match="cannot be used with"):
        fit(table, outcome=OUTCOME | {"start": "entry", "horizons": [5]})
    with pytest.raises(InvalidInputError, match="cannot be used with"):
        evaluate(model, table_of(table), horizons=[5])
