import json

import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.metrics.discrimination import paired_delong
from pathwise.models.comparison import Candidate, compare
from pathwise.models.evaluation import evaluate
from pathwise.models.results import StoredHoldout
from tests.support.simulated_models import clinic, make_model, spec_of, table_of

TABLE = table_of(clinic())
OUTCOMES = [None, {"column": "size", "transform": "log"}, {"column": "y", "positive": "M", "time": "months"}]


@pytest.fixture(scope="module")
def model():
    return make_model(TABLE, spec_of(), {"a": 1.0}).model


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_training_table_gives_the_apparent_metrics(outcome):
    model = make_model(TABLE, spec_of(outcome), {"a": 1.0, "site=west": 0.3}).model
    got = evaluate(model, TABLE)
    for name, value in model.metrics.apparent.items():
        assert got[name] == pytest.approx(value)
    json.dumps(got, allow_nan=False)


def test_subgroups_are_evaluated_apart(model):
    got = evaluate(model, TABLE, by="site")
    west = evaluate(model, TABLE.take(np.array(TABLE.labels("site")) == "west"))
    assert list(got["by"]) == ["east", "north", "west"]
    assert got["by"]["west"] == {name: west[name] for name in got["by"]["west"]}


def test_rows_without_an_outcome_are_left_out_and_the_rest_keep_their_numbers(model):
    got = evaluate(model, table_of({"a": [None, 1, 500], "y": [None, "m", "M"], "ward": [1, 2, 3]}))
    assert (got["n"], got["auc"]) == (2, None)
    assert [warning["code"] for warning in got["warnings"]] == ["missing_outcome", "out_of_range", "one_class"]
    with pytest.raises(InvalidInputError, match="row 3: 'a'"):
        evaluate(model, table_of({"a": [None, 1, None], "y": [None, "B", "M"], "ward": [1, 2, 3]}))


def test_a_class_in_another_spelling_is_not_taken_for_negative(model):
    with pytest.raises(InvalidInputError, match="row 2") as refusal:
        evaluate(model, table_of({"a": [0, 1, 2], "y": ["B", "malignant", "B"]}))
    assert refusal.value.code == "unknown_level"


def candidate(name, feature, rows, dataset="simulated"):
    spec = spec_of().model_copy(update={"dataset_id": dataset})
    made = make_model(TABLE, spec, {feature: 1.0}, metrics={"apparent": {}, "holdout": None if rows is None else {}})
    if rows is None:
        return Candidate(name, made.model, None)
    y = (np.array(TABLE.labels("y")) == "M")[rows] * 1.0
    holdout = StoredHoldout(family="binomial", rows=rows, y=y, time=None, linear_predictors=made.eta[rows])
    return Candidate(name, made.model, holdout)


def test_models_that_share_a_holdout_are_tested():
    strong, weak = candidate("strong", "a", np.arange(60)), candidate("weak", "c", np.arange(60))
    against_weak, against_itself, _ = compare([strong, weak, strong])["tests"]
    difference, _, p = paired_delong(strong.holdout.y, strong.holdout.linear_predictors, weak.holdout.linear_predictors)
    assert (against_weak["auc_difference"], against_weak["p"]) == (difference, p)
    assert difference > 0
    assert (against_itself["auc_difference"], against_itself["p"]) == (0, 1)


@pytest.mark.parametrize(
    ("rows", "dataset", "words"),
    [(None, "simulated", "no holdout"), (np.arange(1, 61), "simulated", "rows"), (np.arange(60), "other", "datasets")],
)
def test_other_models_are_listed_with_the_reason(rows, dataset, words):
    got = compare([candidate("one", "a", np.arange(60)), candidate("two", "c", rows, dataset)])
    assert ([model["name"] for model in got["models"]], got["tests"]) == (["one", "two"], [])
    assert words in got["untested"][0]["reason"]
