"""Whole jobs with censoring at a time, competing events, strata and start-stop rows."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.special import ndtri

from pathwise.errors import InvalidInputError
from pathwise.metrics.prognosis import Baseline, Prognosis
from pathwise.metrics.survival import FollowUp, observed_risk
from pathwise.models.evaluation import evaluate
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.reports.baselines import baseline_table
from pathwise.reports.equation import equation
from tests.support.jobs import SURVIVAL, run, simulate, table_of, warnings_of, with_gaps

COMPETING = {"column": "y", "time": "time", "positive": "relapse", "competing": "death"}
PERIODS = {"outcome": SURVIVAL | {"start": "start"}, "columns": {"patient": "who"}}
LASSO = {"penalty": {"n_lambda": 8}, "tuning": {"folds": 3}, "nested": False}
TIMES = [0, 3, 10.5, 25]


def cohort(rows=150):
    """x0 drives relapse, and x1 death."""
    rng = np.random.default_rng(0)
    X, centre = rng.normal(size=(3, rows)), rng.integers(2, size=rows)
    times = np.ceil(40 * rng.exponential([np.exp(-X[0] - centre), np.exp(-X[1]), np.ones(rows)]))
    columns = {"y": np.array(["relapse", "death", "alive"])[times.argmin(axis=0)], "time": times.min(axis=0)}
    return columns | {"x0": X[0], "x1": X[1], "x2": X[2], "centre": np.array(["north", "south"])[centre]}


def periods(columns, cuts=0):
    """Each row as up to `cuts` + 1 periods."""
    rng, rows = np.random.default_rng(cuts), []
    for who, time in enumerate(columns["time"]):
        ends = np.unique([0, *rng.integers(time, size=cuts), time])
        rows += [(who, start, stop, stop == time) for start, stop in pairwise(ends)]
    who, start, stop, last = map(np.array, zip(*rows, strict=True))
    cut = {name: values[who] for name, values in columns.items()}
    return cut | {"who": who, "start": start, "time": stop, "y": cut["y"] * last}


def served(model, columns, times=TIMES):
    return Scorer(load_model(model.model_dump_json()).for_scoring()).score_table(table_of(columns), times=times)


def codes(predictions):
    return [{notice.code for notice in own} for own in predictions.warnings]


@pytest.fixture(scope="module")
def stratified():
    return run(cohort(), outcome=COMPETING, columns={"strata": "centre"}, method="newton").model


def test_censor_at_is_censoring_by_hand_in_training_and_evaluation():
    columns = simulate("cox")
    by_hand = columns | {"y": columns["y"] * (columns["time"] <= 10), "time": np.minimum(columns["time"], 10)}
    model = run(columns, outcome=SURVIVAL | {"censor_at": 10}, method="newton").model
    assert model.coefficients == run(by_hand, outcome=SURVIVAL, method="newton").model.coefficients
    assert evaluate(model, table_of(columns)) == evaluate(model, table_of(by_hand))
    assert ["past_follow_up" in codes(served(model, columns, [time]))[0] for time in (10, 10.5)] == [False, True]


def test_each_cause_is_tuned_and_fitted_as_a_job_of_its_own():
    columns = cohort()
    both = run(columns, outcome=COMPETING, **LASSO)
    relapse, death = (run(columns, outcome=SURVIVAL | {"positive": y}, **LASSO) for y in ("relapse", "death"))
    assert both.model.coefficients == pytest.approx(relapse.model.coefficients)
    assert both.model.other_predictors["competing"].coefficients == pytest.approx(death.model.coefficients)
    assert both.model.competing.lambda_ == death.model.lambda_ != both.model.lambda_
    assert {item.name for item in both.model.inputs} == {i.name for one in (relapse, death) for i in one.model.inputs}
    assert "competing_events" not in warnings_of(both)
    assert "`outcome.competing`" in warnings_of(relapse)["competing_events"].message


@pytest.mark.parametrize("seed", range(5))
def test_the_risks_of_all_causes_and_survival_sum_to_one(seed):
    rng = np.random.default_rng(seed)
    hazards = (rng.exponential(0.05, (2, 40)) * rng.integers(2, size=(2, 40))).cumsum(axis=1)
    eta = rng.normal(size=(2, 3000)) * 10.0 ** rng.integers(-1, 4, 3000)
    chances = Prognosis([Baseline(np.arange(40.0), *hazards, 40)], eta[0], None, eta[1]).chances(np.arange(-1, 45.0))
    assert np.abs(sum(chances) - 1).max() < 1e-12
    assert min(np.min(chances), np.diff(chances.risk).min(), np.diff(chances.competing).min()) >= 0


def test_without_features_the_risk_is_each_stratum_s_weighted_aalen_johansen_estimate():
    columns = cohort() | {"w": np.tile([1.0, 2, 5], 50)}
    options = {"columns": {"strata": "centre", "weight": "w"}, "penalty": {"lambda": 100}}
    risk = served(run(columns, outcome=COMPETING | {"ties": "breslow"}, **options).model, columns).outputs["risk"]
    event, death = ((columns["y"] == y) * 1.0 for y in ("relapse", "death"))
    follow_up = FollowUp(event, columns["time"], weights=columns["w"], competing=death)
    for rows in (columns["centre"] == "north", columns["centre"] == "south"):
        assert np.abs(risk[rows] - observed_risk(follow_up.take(rows), np.array(TIMES))[0]).max() < 1e-12


def test_the_interval_of_an_observed_risk_is_the_infinitesimal_jackknife_s_without_censoring():
    event, time = np.tile([1.0, 0, 0], 20), np.arange(60.0) // 4
    [risk], [low], _ = observed_risk(FollowUp(event, time, competing=1 - event), np.array([9.0]))
    assert risk == pytest.approx((event * (time <= 9)).mean())
    error = np.log(np.log1p(-risk) / np.log1p(-low)) / ndtri(0.975) * (risk - 1) * np.log1p(-risk)
    assert error == pytest.approx(np.sqrt(risk * (1 - risk) / 60))


def test_everything_at_once_is_served_and_evaluated_as_it_was_trained():
    columns = with_gaps(cohort()) | {"start": np.tile([0, 0.5], 75), "o": np.linspace(-1, 1, 150)}
    model = run(
        columns,
        outcome=COMPETING | {"start": "start", "censor_at": 30},
        columns={"strata": "centre", "offset": "o"},
        prepare={"impute": {"method": "pmm", "copies": 2}},
        validation={"bootstraps": 2},
        **LASSO | {"nested": {"folds": 2}},
    ).model
    assert {*model.blocks} == {"apparent", "cv", "nested", "corrected"}
    evaluation = evaluate(model, table_of(columns))
    assert evaluation["concordance"] == pytest.approx(model.metrics.apparent["concordance"])
    assert evaluation["curves"]["calibration"]["predicted"] == pytest.approx(
        model.curves["apparent"].calibration.predicted
    )
    predictions = served(model, columns)
    assert predictions.outputs["risk"] == pytest.approx(
        Scorer(model).score_table(table_of(columns), times=TIMES).outputs["risk"]
    )
    assert all("inputs_held" in own for own in codes(predictions))
    for stratum, code in [(None, "missing_values"), ("east", "unknown_level")]:
        with pytest.raises(InvalidInputError) as refusal:
            Scorer(model).score_records([{"x0": 0, "x1": 0, "x2": 0, "o": 0, "centre": stratum}])
        assert (refusal.value.code, refusal.value.columns) == (code, ["centre"])


def test_the_report_s_equation_and_table_give_the_served_risk(stratified):
    record = {"x0": 0.5, "x1": -1, "x2": 2, "centre": "south"}
    sums = [part for part in equation(stratified).split("\n\n") if part.startswith("LP")]
    relative = []
    for first, *terms in map(str.splitlines, sums):
        parts = (term.split() for term in terms)
        total = sum(float(sign + size) * record[name.strip("[]")] for sign, size, _, name in parts)
        relative.append(np.exp(float(first.split()[-1]) + total))
    risk, survival = 0.0, 1.0
    for row in baseline_table(stratified).rows:
        stratum, time = row.label.split(": ")
        if stratum == "centre = south" and float(time) <= 20:
            own, other = np.array([float(cell.text) for cell in row.cells]) * relative
            risk, survival = risk + survival * own, survival * (1 - own - other)
    [answer] = Scorer(stratified).score_records([record], times=[20]).records()
    assert answer["risk"] + answer["survival"] == pytest.approx([risk, survival])


@pytest.mark.parametrize("options", [{"method": "newton"}, LASSO | {"nested": {"folds": 2}}])
def test_splitting_rows_into_periods_changes_nothing_in_a_job(options):
    columns = simulate("cox")
    options = options | {"holdout": {"fraction": 0.2}, "validation": {"bootstraps": 2}}
    whole, cut = (run(periods(columns, cuts), **PERIODS, **options) for cuts in (0, 3))
    differs = {"warnings", "participants"}
    assert cut.model.model_dump(exclude=differs) == whole.model.model_dump(exclude=differs)
    assert warnings_of(cut).keys() - warnings_of(whole).keys() == {"periods_joined"}
    evaluations = [evaluate(cut.model, table_of(periods(columns, cuts))) | {"warnings": []} for cuts in (0, 2)]
    assert evaluations[0] == evaluations[1]


@pytest.mark.parametrize("weight", [None, "w"])
def test_periods_that_stay_apart_keep_the_patient_s_standard_errors(weight):
    """The inputs differ by a hair between periods, so that none are joined."""
    columns = simulate("cox") | {"w": np.tile([1.0, 3], 40)}
    cut = periods(columns, 3)
    cut["x0"] = cut["x0"] + 1e-9 * cut["start"]
    roles = {"patient": "who", "weight": weight, "features": ["x0", "x1"]}
    whole, apart = (run(one, **PERIODS | {"columns": roles}, method="newton") for one in (periods(columns), cut))
    assert apart.model.rows == len(cut["y"])
    assert apart.model.inference["x0"].se == pytest.approx(whole.model.inference["x0"].se, rel=1e-5)
    for bound in ("concordance_low", "calibration_slope_low"):
        assert apart.model.metrics.apparent[bound] == pytest.approx(whole.model.metrics.apparent[bound], abs=1e-3)
    assert not {"interval_rows", "dependent_rows"} & warnings_of(apart).keys()


def test_rows_that_start_after_censoring_are_counted_and_not_called_missing():
    columns = periods(simulate("cox"), 2)
    result = run(columns, outcome=PERIODS["outcome"] | {"censor_at": 8}, columns={"exclude": ["who"]}, method="newton")
    flow = result.model.participants
    assert (flow.spare_periods, flow.without_outcome) == ((columns["start"] >= 8).sum(), 0)
    assert "late_entry" in warnings_of(result)


@pytest.mark.parametrize(
    ("change", "outcome", "roles", "code", "said"),
    [
        ({"start": 1e3}, {"start": "start"}, {}, "invalid_interval", "row 2"),
        ({"who": 0}, {"start": "start"}, {"patient": "who"}, "overlapping_intervals", "rows 1"),
        ({"who": 0, "start": 900, "time": 999}, {"start": "start"}, {"patient": "who"}, "follow_up_after_event", "2"),
        ({"centre": "east", "y": "alive"}, {}, {"strata": "centre"}, "stratum_without_events", "row 2"),
        ({"centre": ""}, {}, {"strata": "centre"}, "invalid_strata", "row 2"),
        ({}, {"competing": ["death", "relapse"]}, {}, "conflicting_classes", "positive and competing"),
        ({}, {"negative": "death"}, {}, "conflicting_classes", "negative and competing"),
        ({}, {"competing": "died"}, {}, "unknown_level", "outcome.competing"),
        ({"y": "moved", "time": 999}, {"competing": "moved", "censor_at": 50}, {}, "too_few_events", "competing"),
        ({}, {"time": None}, {}, "option_not_applicable", "outcome.competing"),
        ({}, {}, {"strata": "x0"}, "conflicting_roles", "columns.strata"),
    ],
)
def test_refusals(change, outcome, roles, code, said):
    columns = {name: values.tolist() for name, values in cohort().items()}
    columns |= {"start": [0] * 150, "who": [*range(150)]}
    columns["y"][0] = "death"
    for name, value in change.items():
        columns[name][1] = value
    with pytest.raises(InvalidInputError, match=said) as refusal:
        run(columns, outcome=COMPETING | outcome, columns={"features": ["x0"]} | roles, method="newton")
    assert refusal.value.code == code


@pytest.mark.parametrize(
    "damage",
    [
        lambda m: m["strata_hazards"].pop("north"),
        lambda m: m["inputs"][-1]["levels"].reverse(),
        lambda m: m["inputs"].reverse(),
        lambda m: m["spec"]["columns"].update(strata=None),
        lambda m: m["spec"]["outcome"].update(competing=None),
        lambda m: m["classes"].pop("competing"),
        lambda m: m.update(baseline_hazard=m["strata_hazards"]["north"]),
        lambda m: m["other_predictors"].clear(),
        lambda m: m["other_predictors"]["competing"].update(
            coefficients={"centre=south": 1}, standardized_coefficients={"centre=south": 1}
        ),
        lambda m: m["other_predictors"]["competing"]["strata_hazards"].pop("south"),
        lambda m: m["other_predictors"]["competing"].update(coefficients={"z": 1}, standardized_coefficients={"z": 1}),
    ],
)
def test_a_damaged_model_is_refused(stratified, damage):
    document = stratified.model_dump(mode="json")
    load_model(document)
    damage(document)
    with pytest.raises(InvalidInputError, match="not a sound"):
        load_model(document)


@pytest.mark.parametrize("method", ["group_lasso", "lasso"])
def test_terms_that_only_the_competing_model_uses_are_served_and_written_out(method):
    columns = cohort(300)
    columns["x1"] = np.exp(columns["x1"])
    terms = [{"column": "x1", "transform": "log", "spline": 3}, {"interaction": ["x1", "x2"]}]
    options = {"columns": {"strata": "centre"}, "terms": terms, "method": method, "penalty": {"lambda": 0.12}}
    model = run(columns, outcome=COMPETING, validation={"bootstraps": 2}, **options).model
    assert "log(x1)'" in model.other_predictors["competing"].coefficients.keys() - model.coefficients.keys()
    assert "[log(x1)] = log([x1])" in equation(model)
    evaluated = evaluate(load_model(model.model_dump_json()), table_of(columns))
    assert evaluated["horizons"][0] == pytest.approx(model.metrics.apparent["horizons"][0])
    for record in Scorer(model).score_table(table_of(columns), explain=True).records()[:3]:
        assert record["baseline"] + sum(record["contributions"].values()) == pytest.approx(record["linear_predictor"])


def test_an_event_that_is_censored_for_being_late_is_no_competing_event():
    result = run(simulate("cox", features=2), outcome=SURVIVAL | {"censor_at": 10}, method="newton")
    assert "competing_events" not in warnings_of(result)
