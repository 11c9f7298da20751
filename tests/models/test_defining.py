"""A published equation as a model, against the same equation worked by hand."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import expit, ndtr

from pathwise.errors import InvalidInputError
from pathwise.models.defining import define
from pathwise.models.evaluation import evaluate
from pathwise.models.kept_evaluation import without_rows
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.spec.definition import Definition
from tests.support.jobs import SURVIVAL, simulate, table_of

EQUATION = {
    "name": "paper",
    "source": "made up",
    "family": "binomial",
    "outcome": {"column": "y"},
    "inputs": [{"name": "age", "min": 30, "max": 74}, {"name": "bili"}, {"name": "sex", "levels": ["f", "m"]}],
    "terms": [{"column": "bili", "transform": "log"}, {"interaction": ["age", "sex"]}],
    "intercept": -3,
    "coefficients": {"age": 0.04, "log(bili)": 0.8, "sex=m": 0.5, "age:sex=m": -0.01},
}
COX = {"family": "cox", "outcome": SURVIVAL, "intercept": None, "baseline_survival": {"10": 0.7, "5": 0.9}}
SIMPLE = {"inputs": [{"name": "x0"}, {"name": "x1"}], "terms": [], "coefficients": {"x0": 1.5, "x1": -1}}
PATIENT = {"age": 60, "bili": 2, "sex": "m"}
SUM = 0.04 * 60 + 0.8 * math.log(2) + 0.5 - 0.01 * 60


def defined(**changes):
    return load_model(define(Definition.model_validate(EQUATION | changes)).model_dump_json())


def scored(model, record=PATIENT, **options):
    return Scorer(model).score_records([record], **options).records()[0]


def refusal(action, *arguments, **options):
    with pytest.raises(InvalidInputError) as raised:
        action(*arguments, **options)
    return raised.value


@pytest.mark.parametrize(
    ("changes", "output", "expected"),
    [
        ({}, "probability", expit(SUM - 3)),
        ({"outcome": {"column": "y", "link": "probit"}}, "probability", ndtr(SUM - 3)),
        ({"family": "gaussian"}, "value", SUM - 3),
        ({"family": "gaussian", "outcome": {"column": "y", "transform": "log"}}, "value", math.exp(SUM - 3)),
        ({"centres": {"log(bili)": 0.5}}, "linear_predictor", SUM - 3 - 0.8 * 0.5),
        ({"offset": "o"}, "linear_predictor", SUM - 3 - 7),
        (COX, "relative_risk", math.exp(SUM)),
    ],
)
def test_it_scores_as_its_equation_says(changes, output, expected):
    answer = scored(defined(**changes), PATIENT | {"o": -7}, explain=True)
    assert (answer[output], answer["warnings"]) == (pytest.approx(expected, rel=1e-12), [])
    assert answer["baseline"] + sum(answer["contributions"].values()) == pytest.approx(answer["linear_predictor"])


def test_another_reference_level_renames_the_features():
    inputs, terms = [{"name": "sex", "levels": ["f", "m"]}], [{"column": "SEX", "reference": "m"}]
    model = defined(inputs=inputs, terms=terms, coefficients={"sex = f": 2})
    assert [scored(model, {"sex": sex})["linear_predictor"] for sex in "fm"] == [-1, -3]


def test_it_invents_nothing():
    described = defined().describe()
    assert (described["headline"], described["performance"], any(described["metrics"].values())) == (None, None, False)
    assert described["standardized_coefficients"] == {}
    assert [(item["min"], item["mean"], item["shares"]) for item in described["inputs"][1:]] == [(None,) * 3] * 2


def test_only_what_the_source_gives_is_filled_or_flagged():
    inputs = [*EQUATION["inputs"][:2], {"name": "sex", "levels": ["f", "m"], "fill": "M"}]
    model = defined(inputs=inputs)
    filled = scored(model, PATIENT | {"sex": None})
    assert filled["linear_predictor"] == pytest.approx(SUM - 3)
    assert [warning["code"] for warning in filled["warnings"]] == ["imputed"]
    assert [refusal(scored, one, PATIENT | {"age": None}).code for one in (model, defined())] == ["missing_values"] * 2
    assert [warning["columns"] for warning in scored(model, PATIENT | {"age": 75, "bili": 1e9})["warnings"]] == [
        ["age"]
    ]
    assert refusal(scored, model, PATIENT | {"bili": 1e101}).code == "invalid_value"


def test_a_cox_model_answers_only_at_its_times():
    survival = {"a": {"5": 0.9, "10": 0.7}, "b": {"5": 0.8, "10": 0.6}}
    model, patient = defined(**COX | {"strata": "site", "baseline_survival": survival}), PATIENT | {"site": "b"}
    assert scored(model, patient, times=[10, 5])["survival"] == pytest.approx(np.array([0.6, 0.8]) ** math.exp(SUM))
    for time in (1, 7, 11):
        error = refusal(scored, model, patient, times=[5, time])
        assert (error.code, "only at 5, 10" in error.detail) == ("invalid_times", True)


def test_a_cox_model_is_evaluated_only_at_its_times():
    columns, model = simulate("cox", 300, 2), defined(**COX | SIMPLE)
    found = evaluate(model, table_of(columns))
    assert [one["time"] for one in found["horizons"]] == [5, 10]
    assert found["curves"]["calibration_time"] in (5, 10)
    for group in found["curves"]["risk_groups"]:
        known = [time for time, value in zip(group["time"], group["predicted"], strict=True) if value is not None]
        assert known == [time for time in (0, 5, 10) if time <= group["time"][-1]]
    # What is stored has every group at the same round times, with the patients who are then at risk.
    times = np.linspace(0.01, 12, 300)
    groups = without_rows(evaluate(model, table_of(columns | {"time": times})), model)["curves"]["risk_groups"]
    assert {tuple(group["time"][:4]) for group in groups} == {(0, 1, 2, 3)}
    assert sum(group["at_risk"][3] for group in groups) == (times >= 3).sum()
    assert refusal(evaluate, model, table_of(columns), horizons=[7]).code == "invalid_horizon"
    early = evaluate(model, table_of(columns | {"time": np.minimum(columns["time"], 4)}))
    assert (early.get("horizons", []), early["curves"]["calibration"]["n"]) == ([], [])
    assert "horizon_not_reached" in {warning["code"] for warning in early["warnings"]}


def test_an_evaluation_never_guesses_the_event():
    columns = simulate("binomial", 100, 2)
    words, flags = (
        table_of(columns | {"y": np.array(names)[columns["y"]]}) for names in (["no", "yes"], [False, True])
    )
    assert evaluate(defined(**SIMPLE), flags)["events"] == columns["y"].sum()
    assert refusal(evaluate, defined(**SIMPLE), words).code == "positive_class_required"
    model = defined(**SIMPLE, outcome={"column": "y", "positive": "M"})
    assert refusal(evaluate, model, words).code == "unknown_level"
    three = table_of(columns | {"y": np.resize(["M", "B", "not done"], 100)})
    assert "classes_pooled" in {warning["code"] for warning in evaluate(model, three)["warnings"]}


@pytest.mark.parametrize(
    ("coefficients", "code"),
    [
        (EQUATION["coefficients"] | {"sex=f": 1}, "unknown_feature"),
        (EQUATION["coefficients"] | {"bili": 1}, "unknown_feature"),
        ({"age": 0.04, "log(bili)": 0.8, "age:sex=m": 0}, "missing_coefficient"),
    ],
)
def test_wrong_coefficients_are_refused_with_the_names_expected(coefficients, code):
    error = refusal(defined, coefficients=coefficients)
    assert (error.code, "'age', 'log(bili)', 'sex=m', 'age:sex=m'" in error.detail) == (code, True)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"intercept": None}, "invalid_definition"),
        ({"outcome": {"column": "Age"}}, "invalid_definition"),
        ({"centres": {"age": 50}}, "invalid_definition"),
        ({"inputs": [{"name": "age"}, {"name": "bili", "fill": 0}, EQUATION["inputs"][2]]}, "invalid_definition"),
        ({"terms": [{"column": "age", "spline": 4}]}, "invalid_term"),
        ({"terms": [{"column": "sex", "transform": "log"}]}, "invalid_term"),
        ({"terms": [{"column": "weight", "transform": "log"}]}, "invalid_term"),
        ({"terms": [{"interaction": ["age", "age"]}]}, "invalid_term"),
        ({"baseline_survival": {"5": 0.9}}, "option_not_applicable"),
        ({"outcome": {"column": "y", "prevalence": 0.1}}, "option_not_applicable"),
        (COX | {"outcome": SURVIVAL | {"competing": 2}}, "option_not_applicable"),
        (COX | {"outcome": SURVIVAL | {"horizons": [7]}}, "invalid_horizon"),
        (COX | {"outcome": SURVIVAL | {"censor_at": 7}}, "invalid_definition"),
        (COX | {"baseline_survival": None}, "invalid_definition"),
        (COX | {"baseline_survival": {"5": 0.1, "10": 0.3}}, "invalid_definition"),
        (COX | {"baseline_survival": {"five": 0.9}}, "invalid_definition"),
        (COX | {"strata": "site"}, "invalid_definition"),
    ],
)
def test_an_equation_that_cannot_be_right_is_refused(changes, code):
    assert refusal(defined, **changes).code == code


SQUARED = {"column": "age", "transform": 2}


@pytest.mark.parametrize(
    "changes",
    [
        {"inputs": [{"name": "age"}, {"name": "age"}], "terms": [SQUARED]},
        {"terms": [{"interaction": ["age", "age"]}]},
        {"terms": [SQUARED | {"transform": 1}, SQUARED]},
        {"terms": [SQUARED]},
        {"terms": []},
    ],
)
def test_a_square_beside_its_input_is_refused_with_a_cure_that_works(changes):
    asked = {"inputs": [{"name": "age"}], "coefficients": {"age": 0.1, "age^2": -0.001}}
    assert "send the value under both names" in refusal(defined, **asked | changes).detail
    model = defined(
        inputs=[{"name": "age"}, {"name": "age_again"}],
        terms=[SQUARED | {"column": "age_again"}],
        coefficients={"age": 0.1, "age_again^2": -0.001},
    )
    assert scored(model, {"age": 60, "age_again": 60})["linear_predictor"] == pytest.approx(-3 + 6 - 3.6)


def test_a_survival_in_percent_is_refused():
    with pytest.raises(ValidationError):
        defined(**COX | {"baseline_survival": {"5": 90}})
