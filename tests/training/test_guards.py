"""Leaks and misread outcomes. Tables are simulated, unless they come from `shared`."""

import numpy as np
import pytest
from pydantic import ValidationError

from pathwise.errors import InvalidInputError
from pathwise.models.evaluation import evaluate
from pathwise.models.scorer import Scorer
from pathwise.tables.reading import read_table
from pathwise.training.diagnostics.guards import guard
from pathwise.training.study import design_study
from tests.support.jobs import SURVIVAL, run, simulate, spec_of, table_of, warnings_of

RNG, ROWS = np.random.default_rng(3), np.arange(200)
CLASSES, NUMBER, TIMED = (simulate(family, rows=200, features=2) for family in ("binomial", "gaussian", "cox"))
TIMED["time"] = TIMED["time"] * 30 + ROWS % 29
Y, EVENT, TIME, NOISE, SHARE = CLASSES["y"], TIMED["y"], TIMED["time"], RNG.normal(size=200), RNG.random(200)
WIDE = {f"g{j}": RNG.normal(size=200).round(3) for j in range(300)}
ONE, FILL = {"penalty": {"lambda": 0.05}}, {"prepare": {"impute": {"method": "median"}}}
THREE = np.where(Y == 1, "mutant", np.where(ROWS % 4, "wild", "unknown"))


def guarded(columns, /, **options):
    table = table_of(columns) if isinstance(columns, dict) else columns
    if isinstance(columns, dict) and "time" in columns:
        options = {"outcome": SURVIVAL} | options
    return {notice.code: notice for notice in guard(table, design_study(table, spec_of(**FILL | options)))}


def serious(notices):
    return {code: notice.columns for code, notice in notices.items() if notice.severity == "serious"}


LEAKS = {
    "a code with gaps": ("perfect_predictor", CLASSES, np.where(ROWS % 9, 2 - Y, np.nan)),
    "words with gaps": ("perfect_predictor", TIMED, np.where(ROWS % 9, np.where(EVENT, "b", "a"), "")),
    "the time with gaps": ("perfect_predictor", TIMED, np.where(ROWS % 9, TIME / 7, np.nan)),
    "a code with errors": ("suspected_leak", CLASSES, np.where(ROWS % 25, Y, 1 - Y)),
    "levels with errors": ("suspected_leak", CLASSES, np.where(ROWS % 40, THREE, "mutant")),
    "a blurred class": ("suspected_leak", CLASSES, Y + NOISE / 4),
    "a logarithm": ("suspected_leak", NUMBER, np.log(NUMBER["y"] + 8)),
    "a number with errors": ("suspected_leak", NUMBER, np.where(ROWS % 12, NUMBER["y"] * 2.2, 50 * NOISE)),
    "a number in bands": ("suspected_leak", NUMBER, np.where(NUMBER["y"] > 1, "high", "low")),
    "a blurred time": ("suspected_leak", TIMED, TIME * np.exp(NOISE / 8)),
    "an earlier endpoint in months": ("suspected_leak", TIMED, (np.where(ROWS % 3, SHARE, 1) * TIME / 30.44).round(2)),
    "an event that the outcome implies": ("suspected_leak", CLASSES, np.maximum(Y, SHARE < 0.3)),
    "a cause of death": ("suspected_leak", TIMED, np.where(EVENT * (ROWS % 3), np.where(ROWS % 2, "a", "b"), "")),
    "a test of survivors": ("suspected_leak", CLASSES, np.where((Y == 0) | (ROWS % 50 == 0), NOISE, np.nan)),
    "a late visit": ("suspected_leak", TIMED, np.where(TIME > 300, NOISE, np.nan)),
}


@pytest.mark.parametrize("others", [{}, WIDE], ids=["narrow", "wide"])
@pytest.mark.parametrize("kind", LEAKS)
def test_a_leak_is_found_whatever_its_name(kind, others):
    code, columns, leak = LEAKS[kind]
    assert serious(guarded(others | columns | {"v": leak})) == {code: ("v",)}


def test_follow_up_is_found_as_the_difference_of_two_ages():
    entry = 60 + 15 * NOISE
    assert serious(guarded(TIMED | {"a": entry, "b": entry + TIME / 365})) == {"suspected_leak": ("a", "b")}


def test_a_change_between_visits_can_be_a_leak():
    columns = {"u_a": 9 * NOISE, "u_b": 9 * NOISE + Y + SHARE / 2, "y": Y}
    notices = guarded(columns, prepare={"visits": {"baseline": "a", "follow_up": "b"}})
    assert serious(notices) == {"perfect_predictor": ("u_difference",)}


@pytest.mark.parametrize(
    ("name", "related", "suspected"),
    [
        *(("PFS_STATUS", False, True), ("relapsed", True, True), ("daysToLastFollowup", True, True)),
        *(("relapsed", False, False), ("prior_relapse", True, False), ("protime", True, False), ("OS9", True, False)),
    ],
)
def test_a_name_counts_with_the_evidence_that_it_needs(name, related, suspected):
    assert bool(serious(guarded(CLASSES | {name: NOISE + Y * related}))) == suspected


def test_a_marker_that_separates_few_rows_of_a_wide_table_is_not_serious_but_a_copy_is():
    columns = {name: values[:30] for name, values in (WIDE | {"y": Y}).items()}
    assert guarded(columns | {"v": (Y + SHARE)[:30]})["perfect_predictor"].severity == "caution"
    assert serious(guarded(columns | {"v": Y[:30]})) == {"perfect_predictor": ("v",)}


def test_a_few_values_that_happen_to_separate_are_no_leak():
    few = np.r_[np.flatnonzero(Y)[:2], np.flatnonzero(1 - Y)[:2]]
    assert not guarded(CLASSES | {"v": np.where(np.isin(ROWS, few), Y + SHARE / 2, np.nan)})


def test_held_out_rows_neither_hide_a_leak_nor_raise_a_warning():
    columns = CLASSES | {"v": np.where(ROWS < 150, Y, 9999), "site": np.where(ROWS < 150, "a", "b")}
    assert list(guarded(columns, holdout={"column": "site", "value": "b"})) == ["perfect_predictor"]


def test_a_wild_value_is_named_even_if_its_feature_is_not_selected():
    result = run(CLASSES | {"x0": np.where(ROWS == 3, 5000, CLASSES["x0"])}, penalty={"lambda": 0.3})
    assert "x0" not in result.model.selected
    assert warnings_of(result)["extreme_values"].columns == ("x0",)


@pytest.mark.parametrize("unusable", [np.full(200, np.nan), np.ones(200), ["a"] * 200])
def test_a_named_feature_that_cannot_be_used_is_named(unusable):
    result = run(CLASSES | {"v": unusable}, columns={"features": ["x0", "v"]}, **ONE, **FILL)
    assert warnings_of(result)["named_feature_dropped"].columns == ("v",)


@pytest.mark.parametrize(
    ("code", "columns", "outcome", "cure"),
    [
        ("classes_pooled", CLASSES | {"y": THREE}, {"column": "y", "positive": "mutant"}, {"negative": "wild"}),
        ("competing_events", TIMED | {"y": ROWS % 3}, SURVIVAL | {"positive": 1}, {"negative": [0, 2]}),
        ("event_may_be_censoring", TIMED | {"CNSR": ROWS % 2}, SURVIVAL | {"column": "CNSR"}, {"positive": 0}),
        ("event_may_be_censoring", TIMED | {"isAlive": ROWS % 2}, SURVIVAL | {"column": "isAlive"}, {"positive": 0}),
    ],
)
def test_an_outcome_that_may_be_misread_is_questioned_until_it_is_spelled_out(code, columns, outcome, cure):
    assert code in guarded(columns, outcome=outcome)
    assert code not in guarded(columns, outcome=outcome | cure)


def test_periods_of_one_follow_up_are_told_from_patients_of_one_site():
    ids = {"patient_id": [f"P{row // 2}" for row in ROWS]}
    periods = TIMED | ids | {"time": np.repeat(TIME[::2], 2) * (1 + ROWS % 2), "y": EVENT * (ROWS % 2)}
    for columns in ({}, {"patient": "patient_id"}):
        assert serious(guarded(periods, columns=columns)) == {"interval_rows": ("patient_id",)}
    assert not serious(guarded(TIMED | ids))
    assert not serious(guarded(TIMED | ids | {"time": np.repeat(TIME[::2], 2)}, columns={"patient": "patient_id"}))


@pytest.mark.parametrize("time", [{}, {"time": "time"}], ids=["classes", "cox"])
def test_rows_in_neither_class_are_left_out_and_counted(time):
    columns = CLASSES | {"y": np.where(ROWS == 1, "", THREE)} | dict.fromkeys(time, TIME)
    outcome, unknown = {"column": "y", "positive": "mutant", **time}, columns["y"] == "unknown"
    model = run(columns, outcome=outcome | {"negative": ["WILD"]}, **ONE).model
    by_hand = run(table_of(columns).take(~unknown), outcome=outcome, **ONE).model
    assert (model.coefficients, model.classes) == (by_hand.coefficients, by_hand.classes)
    assert (model.participants.other_classes, model.participants.without_outcome) == (unknown.sum(), 1)
    answer = evaluate(model, table_of(columns))
    assert answer["n"] == model.rows == 199 - unknown.sum()
    for notices in (answer["warnings"], [notice.as_json() for notice in model.warnings]):
        [left_out] = [notice for notice in notices if notice["code"] == "other_classes"]
        assert f"Left out {unknown.sum()} rows" in left_out["message"]


@pytest.mark.parametrize(
    ("outcome", "code"),
    [
        ({"positive": 1, "negative": [0, "1"]}, "conflicting_classes"),
        ({"positive": 1, "negative": [0, 7]}, "unknown_level"),
        ({"negative": 0}, "positive_class_required"),
    ],
)
def test_classes_that_cannot_be_meant_are_refused(outcome, code):
    with pytest.raises(InvalidInputError) as refusal:
        run(CLASSES | {"y": ROWS % 3}, outcome={"column": "y", **outcome}, **ONE)
    assert refusal.value.code == code


def test_a_serious_warning_comes_first_and_follows_the_model_until_it_is_accepted():
    columns = CLASSES | {"id": [f"P{row}" for row in ROWS], "DFS_MONTHS": SHARE, "v": np.where(ROWS % 25, Y, 1 - Y)}
    for accepted in ([], ["suspected_leak"]):
        model = run(columns, accept_warnings=accepted, **ONE).model
        assert (model.warnings[0].code, model.warnings[-1].severity) == ("suspected_leak", "note")
        [answer] = Scorer(model.for_scoring()).score_records([{"x0": 0, "x1": 0, "v": 1}]).records()
        carried = [(each["code"], each["severity"], each["columns"]) for each in answer["warnings"]]
        assert carried == ([] if accepted else [("suspected_leak", "serious", ["v"])])
        assert "DFS_MONTHS" not in str(answer)  # a caller may know the model's inputs alone


@pytest.mark.parametrize("rows", [3, 8, 25, 70])
@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
def test_odd_columns_do_not_hide_a_copy_of_the_outcome(family, rows):
    rng, columns = np.random.default_rng(rows), simulate(family, rows=rows, features=2)
    columns["y"] = columns["y"] if family == "gaussian" else ROWS[:rows] % 2
    odd = [np.zeros(rows), rng.normal(size=rows) * 1e-200, rng.normal(size=rows) * 1e99, rng.choice([0, 9, 99], rows)]
    for share in (0, 0.5, 0.95, 1):
        columns |= {f"died_{share}_{j}": np.where(rng.random(rows) < share, np.nan, x) for j, x in enumerate(odd)}
    assert "v" in guarded(columns | {"v": 3 * columns["y"]})["perfect_predictor"].columns


def test_only_a_known_warning_can_be_accepted():
    with pytest.raises(ValidationError, match="suspected_leak"):
        spec_of(accept_warnings=["leak"])


@pytest.mark.parametrize(
    ("file", "outcome", "leaks"),
    [
        ("wdbc.csv", {"column": "diagnosis", "positive": "M"}, ()),
        ("pima.csv", {"column": "diabetes", "positive": "pos"}, ()),
        ("pbc.csv", {"column": "status", "time": "time", "positive": 2, "negative": [0, 1]}, ()),
        ("rotterdam.csv", {"column": "event", "time": "days"}, ()),
        ("nki70.csv", {"column": "event", "time": "time"}, ()),
        ("golub_leukemia.csv", {"column": "class", "positive": "AML"}, ()),
        ("hn_delta_radiomics.csv", {"column": "recurrence"}, ()),
        ("diabetes.csv", {"column": "y"}, ()),
        ("support2.csv", {"column": "hospdead"}, ("death", "d.time", "sfdm2")),
    ],
)
def test_published_tables_raise_their_leaks_and_nothing_else_serious(shared, file, outcome, leaks):
    notices = guarded(read_table(shared / "data" / file), outcome=outcome)
    assert serious(notices) == ({"suspected_leak": leaks} if leaks else {})
