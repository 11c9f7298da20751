import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit

from pathwise.errors import InvalidInputError, Notice
from pathwise.models.scorer import Scorer
from tests.support.simulated_models import clinic, make_model, spec_of, table_of

TABLE = table_of(clinic())
COEFFICIENTS = {"a": 2.0, "b": -0.01, "site=west": 0.5}
RECORD = {"id": "case-1", "b": 100, "site": "west", "a": 1.0, "note": ["ignored"]}
ETA = 0.25 + 2 - 1 + 0.5


@pytest.fixture(scope="module")
def scorer():
    return Scorer(make_model(TABLE, spec_of(), COEFFICIENTS).model)


def one(scorer, record, **options):
    return scorer.score_records([record], **options).records()[0]


def test_a_record_needs_only_the_selected_inputs(scorer):
    assert [item.name for item in scorer.model.inputs] == ["a", "b", "site"]
    expected = {"id": "case-1", "probability": pytest.approx(expit(ETA)), "label": "M", "linear_predictor": ETA}
    assert one(scorer, RECORD) == expected | {"warnings": []}


def test_spellings_of_one_value_agree(scorer):
    respelled = {" A": "1", "B": "100.0", "Site": "WEST "}
    predictions = scorer.score_records([RECORD, respelled])
    assert predictions.outputs["linear_predictor"].tolist() == [ETA, ETA]
    assert predictions.inputs() == [{"a": 1, "b": 100, "site": "west"}] * 2


@pytest.mark.parametrize("coefficients", [COEFFICIENTS, {"a": 2.0}], ids=["with levels", "numbers alone"])
@pytest.mark.parametrize("value", ["secret", "", "NaN", "1_0", True, np.nan, np.inf, 10**400, 1e300, [1], {}], ids=repr)
def test_what_is_not_a_number_is_refused(coefficients, value):
    scorer = Scorer(make_model(TABLE, spec_of(), coefficients).model)
    with pytest.raises(InvalidInputError, match="Record 2: 'a'") as refusal:
        scorer.score_records([RECORD, RECORD | {"a": value}])
    assert refusal.value.code == "invalid_value"
    assert "secret" not in refusal.value.detail


@pytest.mark.parametrize(
    ("record", "code", "words"),
    [
        ({"a": 1, "b": 100, "sit": "west"}, "missing_feature", "lacks 'site'.*'sit'"),
        (RECORD | {"site": "south"}, "unknown_level", "'site'"),
        (RECORD | {"site": ["west"]}, "unknown_level", "'site'"),
        (RECORD | {"site": None}, "missing_values", "'site'"),
        (RECORD | {"b": None}, "missing_values", "'b'"),
    ],
)
def test_refusals_name_record_and_feature(scorer, record, code, words):
    with pytest.raises(InvalidInputError, match=f"Record 2.*{words}") as refusal:
        scorer.score_records([RECORD, record])
    assert refusal.value.code == code


def test_a_level_that_only_the_holdout_had_is_unknown():
    rows = np.flatnonzero(np.array(TABLE.labels("site")) != "east")
    made = make_model(TABLE, spec_of(prepare={"impute": {"method": "median"}}), {"site=west": 1.0}, rows=rows)
    commonest = max(["north", "west"], key=TABLE.labels("site").count)
    assert one(Scorer(made.model), {"site": None})["linear_predictor"] == 0.25 + (commonest == "west")
    with pytest.raises(InvalidInputError, match="not a level"):
        one(Scorer(made.model), {"site": "east"})


@pytest.mark.parametrize(("value", "flagged"), [(100_000, True), (5.5, True), (135, False), (65, False)])
def test_a_wrong_unit_is_flagged(scorer, value, flagged):
    warnings = one(scorer, RECORD | {"b": value})["warnings"]
    assert [(warning["code"], warning["columns"]) for warning in warnings] == [("out_of_range", ["b"])] * flagged


@pytest.mark.parametrize("method", ["median", "knn", "pmm"])
@pytest.mark.parametrize("normalize", [False, True])
def test_a_stored_model_scores_as_held_out_rows_are_scored(method, normalize):
    columns = clinic(gaps=0.2)
    table, spec = table_of(columns), spec_of(prepare={"impute": {"method": method}, "median_normalize": normalize})
    made = make_model(table, spec, {"b": 0.1, "site=north": 1.0}, rows=np.arange(80))
    scorer = Scorer(made.model)
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for predictions in (scorer.score_table(table), scorer.score_columns(columns), scorer.score_records(records)):
        assert predictions.outputs["linear_predictor"] == pytest.approx(made.eta, rel=1e-12)
    for record, eta in zip(records[:30], made.eta, strict=False):
        answer = one(scorer, record, explain=True)
        assert answer["baseline"] + sum(answer["contributions"].values()) == pytest.approx(eta)
        nulls = [item.name for item in made.model.inputs if record[item.name] is None]
        assert [w["columns"] for w in answer["warnings"] if w["code"] == "imputed"] == ([nulls] if nulls else [])


def test_contributions_are_measured_from_the_training_means(scorer):
    contributions = one(scorer, RECORD, explain=True)["contributions"]
    assert contributions["a"] == pytest.approx(2 * (1 - TABLE.numbers("a").mean()))
    assert contributions["site"] == pytest.approx(0.5 * (1 - TABLE.labels("site").count("west") / TABLE.rows))


def test_labels_follow_the_threshold():
    assert one(Scorer(make_model(TABLE, spec_of(), COEFFICIENTS, threshold=0.9).model), RECORD)["label"] == "B"


@pytest.mark.parametrize("separated", [True, False])
def test_separation_follows_the_model_unless_only_a_resample_had_it(separated):
    warnings = [Notice("separation", "Separated.", ("a",)), Notice("few_events", "Few.")]
    model = make_model(TABLE, spec_of(), COEFFICIENTS, warnings=warnings, separated=separated).model
    assert [warning["code"] for warning in one(Scorer(model), RECORD)["warnings"]] == ["separation"] * separated


def test_an_intercept_only_model_needs_no_input():
    scorer = Scorer(make_model(TABLE, spec_of(prepare={"impute": {"method": "pmm"}}), {}).model)
    assert one(scorer, {}, explain=True)["baseline"] == 0.25
    assert len(scorer.score_table(TABLE)) == TABLE.rows
    assert scorer.score_records([]).records() == []


def test_a_log_outcome_is_answered_in_its_own_units():
    scorer = Scorer(make_model(TABLE, spec_of({"column": "size", "transform": "log"}), COEFFICIENTS).model)
    assert one(scorer, RECORD)["value"] == pytest.approx(np.exp(ETA))
    assert one(scorer, RECORD | {"a": 1e6})["value"] is None


def test_cox_gives_relative_risk_and_survival(scorer):
    model = make_model(TABLE, spec_of({"column": "y", "positive": "M", "time": "months"}), COEFFICIENTS).model
    hazard = model.baseline_hazard
    predictions = Scorer(model).score_records([RECORD], times=[hazard.time[2], 0, 1e6])
    answer = predictions.records()[0]
    assert answer["relative_risk"] == pytest.approx(np.exp(ETA))
    assert answer["survival"] == pytest.approx(
        np.exp(-np.exp(ETA) * np.array([hazard.cumulative[2], 0, hazard.cumulative[-1]]))
    )
    assert [warning["code"] for warning in answer["warnings"]] == ["past_follow_up"]
    assert predictions.columns()["survival_0"] == [1]
    for refusing, times in [(Scorer(model), [-1]), (Scorer(model), ["5"]), (scorer, [1])]:
        with pytest.raises(InvalidInputError, match="`times`"):
            one(refusing, RECORD, times=times)


def test_stability_is_given_when_the_columns_are_there():
    bootstraps = [(0.0, {"a": 1.0}), (0.5, {"a": 1.0, "c": 1.0}), (0.0, {"site=north": 9.0})]
    scorer = Scorer(make_model(TABLE, spec_of(), {"a": 1.0}, bootstraps=bootstraps).model)
    assert [item.name for item in scorer.model.inputs] == ["a"]
    full = {"a": 1, "c": 2, "site": "west"}
    predictions = scorer.score_records([full, {"a": 1}, full | {"c": None}, full | {"c": "?"}, full | {"site": "?"}])
    answers = predictions.records()
    assert answers[0]["stability"] == pytest.approx({"low": 0.5, "high": expit(3.5)})
    assert not any("stability" in answer or answer["warnings"] for answer in answers[1:])
    assert len({answer["probability"] for answer in answers}) == 1
    json.dumps(predictions.columns(), allow_nan=False)


def test_a_file_is_refused_by_row(scorer):
    with pytest.raises(InvalidInputError, match="row 2: 'b'"):
        scorer.score_table(table_of({"a": [1, 2], "b": ["100", "<5"], "site": ["west", "west"]}))


def test_scoring_and_evaluating_do_not_load_numba():
    modules = "pathwise.models.evaluation, pathwise.models.comparison"
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; assert 'numba' not in sys.modules"], check=True)
