import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathwise.errors import InvalidInputError
from pathwise.models.disclosure import for_outsiders, rounded_range, without_small_groups_of_format_1
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.models.sharing import for_sharing
from tests.support.jobs import SURVIVAL, run

ROWS = 300
RARE = "Erdheim-Chester disease"


def cohort(seed=0):
    """Simulated. One patient is 103, and one has a rare diagnosis."""
    rng = np.random.default_rng(seed)
    age = np.r_[103.0, rng.uniform(31, 88, ROWS - 1).round(1)]
    diagnosis = rng.choice(["asthma", "gout", "sepsis"], ROWS).astype(object)
    diagnosis[1] = RARE
    eta = (age - 60) / 20 + (diagnosis == "sepsis")
    days, followed = rng.exponential(900 * np.exp(-eta)), rng.uniform(300, 2437, ROWS)
    return {
        "age": age,
        "crp": np.where(rng.random(ROWS) < 0.1, np.nan, rng.lognormal(eta / 3).round(3)),
        "diagnosis": diagnosis,
        "site": rng.choice(["north", "south"], ROWS),
        "y": (days < followed) * 1,
        "status": np.where(days < followed, rng.choice(["relapse", "death"], ROWS), "alive"),
        "time": np.minimum(days, followed).round(2) + 0.01,
    }


def fitted(*features, outcome=None, columns=None, table=None, **options):
    table = table or cohort()
    outcome, columns = outcome or {"column": "y"}, columns or {}
    used = {*features, outcome["column"], outcome.get("time"), *columns.values()}
    options = {"method": "ridge", "penalty": {"lambda": 0.01}} | options
    return run({name: table[name] for name in table if name in used}, outcome=outcome, columns=columns, **options).model


def shared(model):
    return load_model(for_sharing(model).model_dump_json())


def records():
    table = cohort()
    rows = (dict(zip(table, row, strict=True)) for row in zip(*(one.tolist() for one in table.values()), strict=True))
    return [row | {"crp": None} if np.isnan(row["crp"]) else row for row in rows if row["diagnosis"] != RARE]


def numbers_in(value):
    if isinstance(value, dict | list):
        return [number for one in (value.values() if isinstance(value, dict) else value) for number in numbers_in(one)]
    return [value] if isinstance(value, int | float) else []


def pairs_recovered(model, table):
    """Each jump is 1 over the sum of exp(η) at risk, so two jumps in a row give the η of whoever left between them."""
    hazard = model.baseline_hazard
    with np.errstate(all="ignore"):
        at_risk = 1 / np.diff(hazard.cumulative, prepend=0)
        ages = (np.log(-np.diff(at_risk)) - model.intercept) / model.coefficients["age"]
    return len(set(zip(ages.round(1), hazard.time, strict=False)) & set(zip(table["age"], table["time"], strict=True)))


def test_the_exact_hazard_gives_patients_away_and_the_shared_one_does_not():
    model, table = fitted("age", outcome=SURVIVAL), cohort()
    safe = shared(model)
    assert pairs_recovered(model, table) > 25
    assert pairs_recovered(safe, table) == 0
    assert set(numbers_in(safe.model_dump(mode="json"))).isdisjoint([*table["time"][table["time"] % 1 > 0], 103.0])
    events = np.histogram(table["time"][table["y"] == 1], [0, *safe.baseline_hazard.time])[0]
    assert 5 <= len(events) <= 20
    assert events[events > 0].min() >= 5


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": SURVIVAL | {"horizons": [365.25]}},
        {"outcome": SURVIVAL | {"censor_at": 1826.25}, "columns": {"strata": "site"}},
        {"outcome": {"column": "status", "time": "time", "positive": "relapse", "competing": ["death"]}},
    ],
    ids=["plain", "strata", "competing"],
)
def test_risks_differ_by_no_more_than_is_stated(options):
    model = fitted("age", **options)
    safe = shared(model)
    times = np.linspace(0, safe.sharing.until, 700).tolist()
    exact, coarse = (Scorer(one).score_records(records(), times=times) for one in (model, safe))
    prognosis, differences = exact.prognosis, np.abs(exact.outputs["risk"] - coarse.outputs["risk"]).max(axis=1)
    furthest = np.abs([prognosis.eta, prognosis.eta if prognosis.competing_eta is None else prognosis.competing_eta])
    for stated in safe.sharing.risk_differences[1:]:
        found = differences[furthest.max(axis=0) <= np.log(stated.hazard_ratio)].max()
        assert found <= stated.at_most < 0.25
    assert safe.sharing.risk_differences[0].at_most < 0.08


def test_the_risk_at_a_horizon_is_exact():
    model = fitted("age", outcome=SURVIVAL | {"horizons": [365.25]})
    exact, coarse = (Scorer(one).score_records(records(), times=[365.25]) for one in (model, shared(model)))
    assert coarse.outputs["risk"] == pytest.approx(exact.outputs["risk"], abs=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {"prepare": {"impute": {"method": "pmm"}}, "terms": [{"column": "crp", "transform": "log"}]},
        {"terms": [{"column": "diagnosis", "reference": RARE}, {"interaction": ["age", "diagnosis"]}]},
        {"method": "firth", "penalty": {}, "terms": [{"column": "age", "spline": 3}]},
        {"method": "lasso", "penalty": {"lambda": 0.08}, "validation": {"bootstraps": 5}},
        {"prepare": {"impute": {"method": "median"}, "harmonize": {"column": "site"}}},
    ],
    ids=["pmm", "rare reference", "inference", "bootstraps", "harmonised"],
)
def test_a_rare_level_is_left_out_and_everyone_else_is_scored_as_before(options):
    model = fitted("age", "crp", "diagnosis", "site", **{"prepare": {"impute": {"method": "knn"}}} | options)
    safe = shared(model)
    assert RARE in model.model_dump_json()
    assert RARE not in safe.model_dump_json()
    complete = [record for record in records() if record["crp"] is not None]
    exact, coarse = (Scorer(one).score_records(complete).outputs["probability"] for one in (model, safe))
    assert coarse == pytest.approx(exact, abs=1e-14)
    assert len(Scorer(safe).score_records(records())) == ROWS - 1
    if "diagnosis" in safe.sharing.fewer_levels:
        with pytest.raises(InvalidInputError, match="not a level"):
            Scorer(safe).score_records([complete[0] | {"diagnosis": RARE}])


def test_a_level_is_counted_in_patients():
    table = cohort() | {"patient": np.r_[[0] * 6, 6:ROWS]}
    table["diagnosis"][:6] = RARE
    model = fitted("age", "diagnosis", table=table, columns={"patient": "patient"})
    assert shared(model).sharing.fewer_levels == ["diagnosis"]


def test_a_small_cell_does_not_follow_from_a_rate():
    model = fitted("age", threshold={"sensitivity": 0.99})
    assert 0 < model.metrics.apparent["confusion"]["fn"] < 5
    block = shared(model).metrics.apparent
    assert block.keys().isdisjoint(["confusion", "sensitivity", "sensitivity_low", "npv", "error"])
    assert block["auc"] == model.metrics.apparent["auc"]


@pytest.mark.parametrize("outcome", [{"column": "y"}, SURVIVAL])
def test_an_equation_of_a_few_events_is_not_for_sharing(outcome):
    model = fitted("age", table=cohort() | {"y": (np.arange(ROWS) < 4) * 1}, outcome=outcome)
    with pytest.raises(InvalidInputError, match="fewer than 5 patients"):
        for_sharing(model)


def test_outsiders_see_no_extreme_and_cannot_count_the_few():
    table = cohort() | {"mutated": (np.arange(ROWS) == 7) * 1}
    model = fitted("age", "diagnosis", "site", "mutated", table=table)
    age, diagnosis, site, mutated = (for_outsiders(model, item) for item in model.inputs)
    assert (age.min, age.max, age.mean) == (30, 110, pytest.approx(table["age"].mean()))
    assert dict(zip(diagnosis.levels, diagnosis.shares, strict=True))[RARE] == 0
    assert all(round(share * 20, 9) % 1 == 0 for share in diagnosis.shares)
    assert site == model.inputs[2]
    assert (mutated.min, mutated.max, mutated.mean) == (0, 1, 0)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e100, 1e100).filter(lambda x: x == 0 or abs(x) > 1e-100), min_size=2, max_size=2))
def test_a_rounded_range_holds_the_exact_one_and_keeps_its_signs(ends):
    low, high = sorted(ends)
    rounded = rounded_range(low, high)
    assert rounded[0] <= low <= high <= rounded[1]
    assert np.array_equal(np.sign(rounded), np.sign([low, high]))


def test_one_event_cannot_be_had_by_subtraction():
    profile = fitted("age", table=cohort() | {"y": (np.arange(ROWS) == 0) * 1}).profile
    assert profile.class_means == {}
    assert [spread.mean for spread in profile.characteristics["age"].by.values()] == [None, None]


def test_nor_can_the_one_event_that_has_a_value():
    table = cohort()
    table["crp"][np.flatnonzero((table["y"] == 1) & ~np.isnan(table["crp"]))[1:]] = np.nan
    model = fitted("age", "crp", table=table, prepare={"impute": {"method": "median"}})
    assert [[mean is None for mean in means] for means in model.profile.class_means.values()] == [[False, True]] * 2


def test_nor_from_a_model_of_the_first_release():
    stored = json.loads((Path(__file__).parents[1] / "compatibility/0.1.0/classes.json").read_text())
    old = {name: value for name, value in stored.items() if name not in ("id", "name", "version")}
    assert without_small_groups_of_format_1(old) == old
    old["profile"]["groups"][next(iter(old["profile"]["groups"]))] = 1
    exported = without_small_groups_of_format_1(old)["profile"]
    assert exported.keys() == old["profile"].keys()
    assert exported["class_means"] == load_model(old).profile.class_means == {}
    assert {tuple(spread) for row in exported["characteristics"].values() for spread in row["by"].values()} == {("n",)}
