"""Scores, outcomes and the shadow, through HTTP. What was stored is read as monitoring reads it."""

import json
import math

import numpy as np
import pytest

from pathwise.db import models, scores
from pathwise.models.loading import load_model
from tests.service.hospital.bundles import BINDINGS, LOINC, bundle, glucose
from tests.service.hospital.clinic import (
    CASE,
    COEFFICIENTS,
    IMPUTER,
    INPUTS,
    events,
    install,
    linear_predictor,
    predict,
    probability,
    refusal,
)
from tests.support.calls import fit, upload

pytestmark = pytest.mark.backend

HEADER, ROW = "glucose,systolic,age,sex,smoker", "126,140,61,M,yes"


def score(admin, model, *ids, **more):
    records = [CASE | {"id": one} for one in ids]
    return admin.post("/predict", json={"model": model, "records": records, **more}).raise_for_status().json()


def send(admin, model, *outcomes):
    return admin.post("/outcomes", json={"model": model, "outcomes": outcomes})


def model_id(admin, reference):
    admin.get("/audit", params={"limit": 1}).raise_for_status()  # it stores what waits in the journal
    return admin.get(f"/models/{reference}").json()["id"]


@pytest.fixture
def stored(hospital, admin):
    return lambda reference: scores.read(hospital.database, model_id=model_id(admin, reference))[0]


def with_shadow(admin, name, **changes):
    install(admin, name, promoted=False, **changes)
    admin.put(f"/models/{name}/aliases/shadow", json={"version": 2}).raise_for_status()


def trial(database, admin, name):
    return scores.read_trial(database, shadow_id=model_id(admin, f"{name}:2"), served_id=model_id(admin, f"{name}:1"))


def codes(receipt):
    return [warning["code"] for warning in receipt["warnings"]]


def test_a_score_holds_what_monitoring_needs_and_a_bad_row_is_none(admin, stored):
    name = install(admin, recipe=IMPUTER)
    records = [CASE | {"id": "a"}, {"id": "bad"}, CASE | {"id": "b", "glucose": None, "age": 400}, CASE | {"id": "a"}]
    admin.post("/predict", json={"model": name, "records": records, "on_error": "report"}).raise_for_status()
    found = stored(name)
    filled = CASE | {"glucose": 100, "age": 400}
    assert found.linear_predictor == pytest.approx([linear_predictor(CASE), linear_predictor(filled)])
    assert found.prediction == pytest.approx([probability(CASE), probability(filled)])
    assert (scores.by_input(found.imputed), scores.by_input(found.out_of_range)) == ({"glucose": 1}, {"age": 1})
    assert found.explained()[1][0] == pytest.approx([0.02 * 16, 0.01 * 15, 0.03 * 11, 0.4 * 0.5, 0.7 * 0.8])


def test_sending_twice_changes_nothing_and_a_correction_replaces(admin, stored):
    name = install(admin)
    score(admin, name, "a", "b", "c")
    first = [{"id": "a", "outcome": "ill"}, {"id": "b", "outcome": " Well"}, {"id": "x", "outcome": "ill"}]
    receipt = {"matched": 2, "unmatched": ["x"], "added": 2, "corrected": 0, "unchanged": 0, "warnings": []}
    receipt["withdrawn"] = 0
    assert send(admin, name, *first).json() == receipt
    before = stored(name)
    assert send(admin, name, *first).json() == receipt | {"added": 0, "unchanged": 2}
    np.testing.assert_array_equal(stored(name).reported_at, before.reported_at)
    answer = send(admin, name, {"id": "a", "outcome": "well"}, {"id": "b", "outcome": None}).json()
    assert (answer["corrected"], codes(answer)) == (1, ["missing_outcome"])
    np.testing.assert_array_equal(stored(name).outcome, [0, 0, np.nan])
    correction, repeat, _ = (event["detail"] for event in events(admin, model=name, action="outcomes.reported"))
    assert correction["outcomes"] == [{"id": "a", "outcome": "well", "previous": {"outcome": 1, "time": None}}]
    assert (repeat["unchanged"], repeat["outcomes"]) == (2, [])


def test_an_outcome_that_was_sent_by_mistake_is_withdrawn_from_every_version(admin, stored):
    name = install(admin, family="cox")
    with_shadow(admin, name, family="cox")
    score(admin, name, "a", "b", "c", "d")
    send(admin, name, *({"id": one, "outcome": 1, "time": 2} for one in "abc")).raise_for_status()
    assert refusal(send(admin, name, {"id": "a"}))[0] == 422
    body = {"model": name, "outcomes": [{"id": "a"}, {"id": "d"}, {"id": "x"}], "withdraw": True}
    receipt = admin.post("/outcomes", json=body).json()
    assert (receipt["withdrawn"], receipt["unchanged"], receipt["unmatched"], codes(receipt)) == (1, 1, ["x"], [])
    file = admin.post("/outcomes", params={"model": name, "withdraw": True}, content="id,outcome\nb,nonsense\n")
    assert file.json()["withdrawn"] == 1
    for found in map(stored, (f"{name}:1", f"{name}:2")):
        np.testing.assert_array_equal(found.outcome, [np.nan, np.nan, 1, np.nan])
        np.testing.assert_array_equal(found.follow_up, [np.nan, np.nan, 2, np.nan])
    newest = events(admin, model=name, action="outcomes.reported")[0]["detail"]
    assert newest["outcomes"] == [{"id": "b", "previous": {"outcome": 1, "time": 2}}]


def test_ids_match_as_text_or_number_but_never_by_likeness(admin, stored):
    name = install(admin)
    score(admin, name, 7, "8", "009", "Patient/p1", 2**63 - 1, "患者")
    sent = ["7", 8.0, 9, "p1", str(2**63 - 1), "患者", "007"]
    receipt = send(admin, name, *({"id": one, "outcome": "ill"} for one in sent)).json()
    assert (receipt["unmatched"], codes(receipt)) == ([9, "p1", "007"], ["ids_spelled_otherwise"])
    assert "rows 3, 4, 7" in receipt["warnings"][0]["message"]
    file = admin.post("/outcomes", params={"model": name}, content="ID;State\n009;well\n7;well\n08;well\n").json()
    assert file["unmatched"] == ["08"]
    np.testing.assert_array_equal(stored(name).outcome, [0, 1, 0, np.nan, 1, 1])


def test_row_numbers_name_nobody_without_their_request(admin, stored):
    name = install(admin)
    file = f"{HEADER}\n{ROW}\n{ROW}\n"
    _, second = (admin.post("/predict", params={"model": name}, content=file).json()["request_id"] for _ in range(2))
    single = predict(admin, name).json()["request_id"]
    assert send(admin, name, {"id": 1, "outcome": "ill"}).json()["unmatched"] == [1]
    assert refusal(send(admin, name, {"request_id": second, "outcome": "ill"})) == (422, "ambiguous_request")
    table = f"request_id,id,outcome\n{second},2,ill\n{single},,well\n"
    assert admin.post("/outcomes", params={"model": name}, content=table).json()["matched"] == 2
    np.testing.assert_array_equal(stored(name).outcome, [np.nan, np.nan, np.nan, 1, 0])


@pytest.mark.parametrize(
    ("family", "outcome", "code"),
    [
        ("binomial", {"outcome": 1}, "unknown_level"),
        ("binomial", {"outcome": "il"}, "unknown_level"),
        ("gaussian", {"outcome": "<5"}, "invalid_outcome"),
        ("gaussian", {"outcome": True}, "invalid_outcome"),
        ("cox", {"outcome": 1}, "missing_time"),
        ("cox", {"outcome": 1, "time": -1}, "invalid_time"),
        ("cox", {"outcome": 2, "time": 1}, "unknown_level"),
    ],
)
def test_an_outcome_is_never_guessed_and_a_refusal_stores_nothing(admin, stored, family, outcome, code):
    name = install(admin, family=family)
    score(admin, name, "a", "b")
    good = {"id": "a", "outcome": "ill" if family == "binomial" else 1, "time": 2}
    answer = send(admin, name, good, {"id": "b", **outcome})
    assert refusal(answer) == (422, code)
    assert "row 2" in answer.json()["detail"]
    assert np.isnan(stored(name).outcome).all()


def test_one_patient_cannot_have_two_outcomes_in_one_request(admin):
    name = install(admin)
    score(admin, name, 1)
    answer = send(admin, name, {"id": 1, "outcome": "ill"}, {"id": "1", "outcome": "well"})
    assert refusal(answer) == (422, "conflicting_outcomes")


def test_a_continuous_outcome_of_two_is_no_competing_event(admin, stored):
    name = install(admin, family="gaussian", promoted=False)
    score(admin, f"{name}:1", "a", "b")
    send(admin, name, {"id": "a", "outcome": 2}, {"id": "b", "outcome": "0.1"}).raise_for_status()
    assert stored(f"{name}:1").outcome.tolist() == [2, 0.1]


def test_cox_outcomes_are_censored_as_the_model_does_and_its_risk_can_be_had(admin, stored):
    outcome = {"column": "state", "time": "years", "censor_at": 8}
    name = install(admin, family="cox", spec={"dataset_id": "invented", "outcome": outcome})
    score(admin, name, "a", "b", "c")
    table = "id,state,years\na,true,2.5\nb,true,9\nc,false,1\n"
    admin.post("/outcomes", params={"model": name}, files={"file": table}).raise_for_status()
    found = stored(name)
    assert (found.outcome.tolist(), found.follow_up.tolist()) == ([1, 0, 0], [2.5, 8, 1])
    assert found.prediction == pytest.approx([math.exp(linear_predictor(CASE))] * 3)


def test_a_version_of_another_outcome_is_left_alone(admin, stored):
    name = install(admin, family="gaussian")
    score(admin, name, "a")
    install(admin, name, family="cox")
    receipt = send(admin, name, {"id": "a", "outcome": 1, "time": 3}).json()
    assert (receipt["unmatched"], codes(receipt)) == (["a"], ["other_outcome"])
    assert np.isnan(stored(f"{name}:1").outcome).all()
    assert send(admin, f"{name}:1", {"id": "a", "outcome": 1}).json()["matched"] == 1


def test_the_shadow_scores_every_route_with_its_own_inputs_and_is_never_in_the_answer(hospital, admin):
    name = install(admin)
    plain = score(admin, name, "before")
    weight = {"name": "weight", "type": "numeric", "min": 40, "max": 150, "mean": 70}
    more = COEFFICIENTS | {"weight": 0.01}
    own = {"coefficients": more, "standardized_coefficients": more, "selected": list(more)}
    with_shadow(admin, name, inputs=[*INPUTS, weight], **own)
    records = [CASE | {"id": "a", "Weight": 80}, CASE | {"id": "b"}, CASE | {"id": "c", "weight": "heavy"}]
    answer = admin.post("/predict", json={"model": name, "records": records}).json()
    assert (answer["model"], answer["predictions"][0]) == (plain["model"], plain["predictions"][0] | {"id": "a"})
    admin.post("/predict", params={"model": name}, content=f"id,{HEADER},weight\nd,{ROW},90\n").raise_for_status()
    tensors = [
        {"name": key, "shape": [1], "datatype": "BYTES" if isinstance(value, str) else "FP64", "data": [value]}
        for key, value in (CASE | {"weight": 100}).items()
    ]
    admin.post(f"/v2/models/{name}/infer", json={"inputs": tensors}).raise_for_status()
    send(admin, name, {"id": "d", "outcome": "ill"}).raise_for_status()
    found = trial(hospital.database, admin, name)
    assert found.shadow.linear_predictor - found.served.linear_predictor == pytest.approx([0.8, 0.9, 1.0])
    np.testing.assert_array_equal([found.shadow.outcome, found.served.outcome], [[np.nan, 1, np.nan]] * 2)
    assert found.unscored == {"missing_feature": 1, "invalid_value": 1}
    assert "eight" not in json.dumps(events(admin, model=name, action="prediction"))


def test_under_hash_the_shadow_works_and_no_input_is_stored(configured, database):
    admin = configured(audit_inputs="hash")
    name = install(admin)
    with_shadow(admin, name, intercept=-6.0)
    score(admin, name, "a")
    assert send(admin, name, {"id": "a", "outcome": "ill"}).json()["matched"] == 1
    assert trial(database, admin, name).shadow.prediction == pytest.approx([probability(CASE, -6)])
    with database.read() as connection:
        assert [row.contributions for row in connection.execute(scores.scores.select())] == [None, None]
    assert "glucose" not in json.dumps(events(admin, action="prediction"))


def test_fhir_is_matched_by_its_subject_and_a_shadow_bound_otherwise_is_not_given_its_values(hospital, admin):
    name = install(admin)
    with_shadow(admin, name)
    in_other_units = {"source": "observation", "codes": [f"{LOINC}|14749-6"], "unit": "mmol/L"}
    admin.put(f"/models/{name}:1/bindings", json=BINDINGS).raise_for_status()
    for inputs in (BINDINGS["inputs"], BINDINGS["inputs"] | {"glucose": in_other_units}):
        admin.put(f"/models/{name}:2/bindings", json={"inputs": inputs}).raise_for_status()
        answer = admin.post("/fhir/RiskAssessment/$predict", params={"model": name}, json=bundle(glucose())).json()
        assert send(admin, name, {"id": answer["subject"]["reference"], "outcome": "ill"}).json()["matched"] == 1
    found = trial(hospital.database, admin, name)
    assert (found.shadow.outcome.tolist(), found.unscored) == ([1], {"other_bindings": 1})
    admin.post("/erasures", json={"id": "Patient/p1", "model": name}).raise_for_status()
    assert "p1" not in json.dumps([event["detail"] for event in events(admin, model=name)])


def test_a_score_gives_the_risk_that_was_answered_with_strata_and_competing_events(service, client):
    random = np.random.default_rng(1)
    rows = zip(
        random.normal(size=120), "AB" * 60, ["ill", "died", "well"] * 40, random.exponential(size=120), strict=True
    )
    table = "x,site,state,years\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    outcome = {"column": "state", "time": "years", "positive": "ill", "competing": "died"}
    spec = {"outcome": outcome, "columns": {"strata": "site"}, "method": "newton", "name": "scored-strata"}
    job = fit(client, {"dataset_id": upload(client, table)["id"], **spec})
    records = [{"id": "bad"}, {"id": "a", "x": 1, "site": "B"}, {"id": "b", "x": -1, "site": "A"}]
    body = {"model": job["model_id"], "records": records, "times": [1], "on_error": "report"}
    _, *answers = client.post("/predict", json=body).json()["predictions"]
    sent = {"id": "a", "outcome": "died", "time": 1}, {"id": "b", "outcome": "ill", "time": 2}
    send(client, spec["name"], *sent).raise_for_status()
    found, _ = scores.read(service.database, model_id=job["model_id"])
    baselines = load_model(models.document(service.database, model_id=job["model_id"])).baselines
    assert found.prognosis(baselines).risk(np.ones(1))[:, 0] == pytest.approx([one["risk"][0] for one in answers])
    assert (found.outcome.tolist(), found.competing.tolist()) == ([0, 1], [True, False])


def test_a_file_of_one_patient_is_read_and_a_model_named_twice_is_refused(admin):
    name = install(admin)
    score(admin, name, "case-1")
    assert admin.post("/outcomes", params={"model": name}, content="id,outcome\ncase-1,ill").json()["added"] == 1
    body = {"model": "another", "outcomes": [{"id": "case-1", "outcome": "well"}]}
    assert refusal(admin.post("/outcomes", params={"model": name}, json=body)) == (422, "invalid_request")
