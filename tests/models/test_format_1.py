"""`format_1.json` has models that 0.1.0 fitted on simulated data, with every kind of step, and their answers."""

import json
from pathlib import Path

import pytest

from pathwise.errors import InvalidInputError
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from tests.support.documents import assert_kept, changed, paths

STORED = json.loads(Path(__file__).with_name("format_1.json").read_text())


@pytest.mark.parametrize("name", STORED)
def test_an_upgraded_model_is_described_and_scores_as_it_did(name):
    then = STORED[name]
    model = load_model(load_model(then["model"]).model_dump_json())
    assert model.format == 2
    assert all(model.coefficients.values())
    for field in ("coefficients", "standardized_coefficients", "selection_frequency"):
        assert list(model.describe()[field].items()) == list(then["model"][field].items())
    assert_kept(then["answers"], Scorer(model.for_scoring()).score_records(then["records"], explain=True).records())


def test_a_damaged_model_of_format_1_is_refused_or_scores():
    then, outcomes = STORED["pmm"], set()
    damaged = {key: then["model"][key] for key in ("format", "coefficients", "inputs", "recipe", "selection_frequency")}
    for path in paths(damaged):
        for value in (None, [], {}, [0.0], 7, "a"):
            try:
                Scorer(load_model(changed(then["model"], path, value))).score_records(then["records"])
                outcomes.add("scored")
            except InvalidInputError as refusal:
                outcomes.add(refusal.code)
    assert {"scored", "invalid_model"} <= outcomes
