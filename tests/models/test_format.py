"""An imported model is either refused with a reason, or scores without a fault."""

import json

import pytest

from pathwise.errors import InvalidInputError
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from tests.support.documents import changed, paths
from tests.support.simulated_models import clinic, make_model, spec_of, table_of

TABLE = table_of(clinic(gaps=0.1))
LINEAR_PREDICTOR = {"intercept": 0.0, "coefficients": {"a": 1.0}, "standardized_coefficients": {"a": 1.0}}


def exported(method="pmm", outcome=None):
    spec = spec_of(outcome, prepare={"impute": {"method": method}, "median_normalize": True})
    made = make_model(TABLE, spec, {"a": 1.0, "site=west": 1.0}, bootstraps=[(0.0, {"c": 1.0})])
    return json.loads(made.model.model_dump_json())


def test_export_and_import_change_nothing():
    document = exported()
    assert json.loads(load_model(document).model_dump_json()) == document
    assert "recipe" not in load_model(document).describe()


def test_zeros_are_answered_but_not_stored():
    document = exported()
    assert document["coefficients"] == {"a": 1.0, "site=west": 1.0}
    answered = load_model(document).describe()["coefficients"]
    assert list(answered.items()) == [("a", 1.0), ("b", 0.0), ("c", 0.0), ("site=north", 0.0), ("site=west", 1.0)]


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (["format"], 3, "Upgrade"),
        (["intercept"], "0.5", "intercept"),
        (["intercept"], float("nan"), "finite"),
        (["coefficients", "b"], 1.0, "non-zero"),
        (["threshold"], None, "threshold"),
        (["inputs", 0, "name"], "renamed", "no input"),
        (["recipe", "steps", 0, "neighbours", 0, 0], 99, "only the model's inputs"),
        (["recipe", "steps", 0, "among_neighbours", 0, 0, 0], -1.0, "correlation matrix"),
        (["stability", "terms", 0], "renamed", "no input"),
        (["coefficients", "a"], 0.0, "non-zero"),
        (["other_predictors"], {"death": LINEAR_PREDICTOR}, "only competing events have a second predictor"),
        (["pickle"], "secret", "pickle"),
    ],
)
def test_an_unsound_model_is_refused(path, value, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        load_model(changed(exported(), path, value))
    assert refusal.value.code == "invalid_model"
    assert "secret" not in refusal.value.detail


@pytest.mark.parametrize("method", ["knn", "pmm"])
@pytest.mark.filterwarnings("error")
def test_no_single_change_makes_scoring_crash(method):
    document, scored = exported(method, {"column": "y", "positive": "M", "time": "months"}), 0
    for path in paths({key: value for key, value in document.items() if key not in ("spec", "metrics")}):
        for value in (None, [], {}, [0.0], 0, 7, -1.0, 1e308, 1e100, 1e-100, "a"):
            try:
                scorer = Scorer(load_model(changed(document, path, value)))
                answers = scorer.score_table(TABLE.take([*range(12)]), explain=True, times=[5]).records()
            except InvalidInputError:
                continue
            json.dumps(answers, allow_nan=False)
            scored += 1
    assert scored
