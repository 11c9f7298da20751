"""Whole jobs with an offset, and the models that they make."""

import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.models.evaluation import evaluate
from pathwise.models.format.model import Model
from pathwise.models.scorer import Scorer
from pathwise.reports.equation import equation
from tests.support.jobs import SURVIVAL, coefficients_of, run, simulate, table_of, with_gaps

OFFSET = {"columns": {"offset": "o"}}
NOISE = np.random.default_rng(1).normal(size=80)


def outcome_of(family):
    return SURVIVAL if family == "cox" else {"column": "y"}


def predictors(model, columns):
    return Scorer(model.for_scoring()).score_table(table_of(columns)).outputs["linear_predictor"]


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
def test_an_offset_that_copies_a_feature_takes_its_share_and_changes_no_prediction(family):
    columns = simulate(family)
    options = {"outcome": outcome_of(family), "method": "newton", "tuning": {}, "holdout": {"fraction": 0.25}}
    options |= {"validation": {"bootstraps": 4}, "nested": {"folds": 3}}
    plain, with_offset = (
        run(columns, **options),
        run(shifted := columns | {"o": columns["x0"] / 2}, **OFFSET, **options),
    )
    assert plain.model.coefficients["x0"] - with_offset.model.coefficients["x0"] == pytest.approx(0.5)
    leading = plain.model.family.leading_metrics[0]
    assert len(plain.model.blocks) == 5
    for name, block in plain.model.blocks.items():
        assert with_offset.model.blocks[name][leading] == pytest.approx(block[leading], abs=1e-6), name
    asked = {"times": [0.5]} if family == "cox" else {}
    got, expected = (
        Scorer(one.model.for_scoring()).score_table(table_of(shifted), **asked) for one in (with_offset, plain)
    )
    shown = "survival" if family == "cox" else "linear_predictor"
    assert got.outputs[shown] == pytest.approx(expected.outputs[shown], abs=1e-6)
    assert evaluate(with_offset.model, table_of(shifted))[leading] == pytest.approx(
        evaluate(plain.model, table_of(columns))[leading]
    )
    if family != "cox":
        assert got.stability == pytest.approx(expected.stability, abs=1e-5)


@pytest.mark.parametrize("method", ["lasso", "elastic_net", "ridge", "lars"])
def test_a_number_with_an_offset_is_fitted_as_their_difference(method):
    columns, options = simulate("gaussian"), {"method": method, "tuning": {"fold_column": "fold"}, "nested": False}
    columns["fold"] = np.arange(80) % 3
    difference = run(columns | {"y": columns["y"] - NOISE}, **options)
    assert coefficients_of(run(columns | {"o": NOISE}, **OFFSET, **options)) == pytest.approx(
        coefficients_of(difference), abs=1e-6
    )


def test_an_offset_is_served_beside_steps_and_optional_inputs():
    columns = with_gaps(simulate(features=12)) | {"o": NOISE}
    prepare = {"impute": {"method": "median"}, "harmonize": {"column": "site"}}
    columns["site"] = np.array(list("ab") * 40)
    options = {"prepare": prepare, "penalty": {"lambda": 0.1}, "validation": {"bootstraps": 8}}
    model = run(columns, **OFFSET, **options).model
    model = Model.model_validate_json(model.model_dump_json(by_alias=True))
    assert model.inputs[-1].name == "o"
    assert model.stability.inputs
    assert evaluate(model, table_of(columns))["deviance"] == pytest.approx(model.metrics.apparent["deviance"])
    scored = Scorer(model.for_scoring()).score_table(table_of(columns), explain=True)
    assert scored.explanation.contributions[:, -1] == pytest.approx(NOISE - NOISE.mean())
    assert "+ 1 * [o]" in equation(model)
    with pytest.raises(InvalidInputError, match="'o' has no value, and is never imputed"):
        predictors(model, columns | {"o": np.r_[np.nan, NOISE[1:]]})


@pytest.mark.parametrize(
    ("offset", "options", "code", "words"),
    [
        (np.r_[NOISE[:2], np.nan, NOISE[3:]], OFFSET, "invalid_offset", "'o' is missing in row 3"),
        (np.r_[365, NOISE[1:]], OFFSET, "invalid_offset", "'o' is beyond ±100 in row 1"),
        (NOISE, {"columns": {"offset": "o", "features": ["o", "x0"]}}, "conflicting_roles", "columns.offset"),
    ],
)
def test_a_bad_offset_is_refused(offset, options, code, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        run(simulate() | {"o": offset}, **options)
    assert refusal.value.code == code
