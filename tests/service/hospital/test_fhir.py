"""Answers are checked by fhir.resources. It ships R4B, in which these resources are as they are in R4."""

import math
import socket
from datetime import date, datetime, timedelta

import pytest
from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.operationoutcome import OperationOutcome
from fhir.resources.R4B.riskassessment import RiskAssessment

from service.fhir.bindings import FromAge
from service.fhir.demographics import age
from tests.service.hospital.bundles import (
    BINDINGS,
    PATIENT,
    PRESSURE,
    SMOKER,
    absolute,
    bundle,
    concept,
    glucose,
    observation,
    quantity,
)
from tests.service.hospital.clinic import CASE, IMPUTER, events, install, linear_predictor, probability, refusal

pytestmark = pytest.mark.backend

LATER, EARLIER = {"effectiveDateTime": "2024-05-18T08:00:00Z"}, {"effectiveDateTime": "2024-05-16T08:00:00Z"}
INPUTS = BINDINGS["inputs"]


def bind(admin, bindings=BINDINGS, **changes):
    name = install(admin, **changes)
    answer = admin.put(f"/models/{name}:1/bindings", json=bindings)
    assert answer.status_code == 200, answer.text
    return name


@pytest.fixture(scope="module")
def bound(admin):
    return bind(admin, recipe=IMPUTER)  # which must not make a missing input acceptable


def assess(client, model, body, **options):
    answer = client.post("/fhir/RiskAssessment/$predict", params={"model": model, **options}, json=body)
    assert answer.headers["content-type"] == "application/fhir+json"
    (RiskAssessment if answer.is_success else OperationOutcome).model_validate_json(answer.content)
    return answer


def outcome(answer):
    return answer.status_code, answer.json()["issue"][0]["details"]["coding"][0]["code"]


def test_a_bundle_gives_a_risk_assessment_in_percent(admin, bound):
    sent = bundle(glucose(), observation("718-7", valueQuantity=quantity(13, "g/dL")))
    Bundle.model_validate(sent)
    assessment = assess(admin, bound, sent).json()
    assert assessment["prediction"][0]["probabilityDecimal"] == pytest.approx(100 * probability(CASE), rel=1e-12)
    assert assessment["prediction"][0]["outcome"] == {"text": "state = ill"}
    assert assessment["method"]["coding"][0]["code"] == f"{bound}:1"
    assert assessment["subject"] == {"reference": "Patient/p1"}
    used = ["Patient/p1", "Observation/85354-9", "Observation/72166-2", "Observation/glucose-126"]
    assert assessment["basis"] == [{"reference": url} for url in used]
    (event,) = events(admin, request_id=assessment["identifier"][0]["value"])
    assert (event["detail"]["inputs"], event["detail"]["basis"]) == ([CASE], assessment["basis"])


def version(value, day=None, **elements):
    """One of several versions of the same Observation."""
    meta = day and {"lastUpdated": f"2024-06-{day:02}T00:00:00Z"}
    return glucose(value, id="revised", meta=meta, **elements)


SAME_ANSWER = {
    "time corrected": bundle(version(200, **LATER), version(126, status="corrected")),
    "corrected twice": bundle(version(126, 2, status="corrected"), version(200, 1, status="corrected", **LATER)),
    "value taken back": bundle(glucose(), version(200, 1, **LATER), version(200, 2, valueQuantity=None, **LATER)),
    "code corrected": bundle(glucose(), version(200, **LATER), version(200, status="amended", code=concept("718-7"))),
    "still going on": bundle(glucose(effectiveDateTime=None, effectivePeriod={"start": "2024", "end": "2999"})),
    "older": bundle(glucose(200, **EARLIER), glucose(), glucose(201, effectiveDateTime="2023")),
    "zones": bundle(glucose(200, effectiveDateTime="2024-05-17T09:00:00+02:00"), glucose()),
    "amended": bundle(glucose(200), glucose(status="amended", **LATER)),
    "corrected": bundle(
        glucose(status="corrected", issued="2024-05-19T00:00:00Z"), glucose(200, issued="2024-05-18T00:00:00Z")
    ),
    "period": bundle(glucose(200), glucose(effectiveDateTime=None, effectivePeriod={"start": "2024-06-01"})),
    "preliminary": bundle(glucose(), glucose(200, status="preliminary", **LATER)),
    "withdrawn": bundle(glucose(), glucose(200, **LATER), glucose(200, status="entered-in-error", **LATER)),
    "other system": bundle(glucose(), glucose(200, code=concept("2345-7", "http://example.org/lab"), **LATER)),
    "no value": bundle(glucose(), glucose(200, valueQuantity=None, dataAbsentReason={"text": "lost"}, **LATER)),
    "someone else's": bundle(glucose(), glucose(200, focus=[{"display": "donor"}], **LATER)),
    "older comparator": bundle(glucose(), glucose(5, valueQuantity=quantity(5, comparator="<"), **EARLIER)),
    "repeated": bundle(glucose(), glucose(), PATIENT),
    "undated and alone": bundle(glucose(effectiveDateTime=None, id=None)),
    "converted": bundle(observation("14749-6", valueQuantity=quantity(126 / 18.016, "mmol/L"))),
    "versioned subject": bundle(glucose(subject={"reference": "Patient/p1/_history/2"})),
    "absolute subject": bundle(
        absolute(glucose()),
        glucose(subject={"reference": "https://ehr.example/fhir/Patient/p1"}),
        patient=absolute(PATIENT),
    ),
    "uuid": bundle(
        glucose(subject={"reference": "urn:uuid:1"}), patient={"fullUrl": "urn:uuid:1", "resource": PATIENT}
    ),
    "identifier": bundle(
        glucose(subject={"identifier": {"system": "urn:mrn", "value": "7"}}),
        patient=PATIENT | {"identifier": [{"system": "urn:mrn", "value": "7"}]},
    ),
}


@pytest.mark.parametrize("case", SAME_ANSWER)
def test_the_newest_settled_value_is_used(admin, bound, case):
    answer = assess(admin, bound, SAME_ANSWER[case])
    assert answer.status_code == 200, answer.text
    assert answer.json()["prediction"][0]["probabilityDecimal"] == pytest.approx(100 * probability(CASE))


REFUSED = [
    ("missing_input", bundle()),
    ("missing_input", bundle(glucose(status="preliminary"))),
    ("missing_input", bundle(glucose(), patient=None)),
    ("missing_input", bundle(glucose(), patient=PATIENT | {"birthDate": "1963"})),
    ("unit_mismatch", bundle(glucose(), glucose(7, valueQuantity=quantity(1.26, "g/L"), **LATER))),
    ("unit_mismatch", bundle(glucose(valueQuantity={"value": 126, "unit": "mg/dL"}))),
    ("unit_mismatch", bundle(glucose(valueQuantity=None, valueInteger=126))),
    ("value_with_comparator", bundle(glucose(), glucose(5, valueQuantity=quantity(500, comparator=">"), **LATER))),
    ("invalid_value", bundle(glucose(), glucose(5, valueQuantity=None, valueString="high", **LATER))),
    ("invalid_value", bundle(glucose(), patient=PATIENT | {"birthDate": "2999-01-01"})),
    ("invalid_value", bundle(glucose(), glucose(200, effectiveDateTime="2204-05-17"))),
    ("ambiguous_observations", bundle(glucose(), glucose(200))),
    ("ambiguous_observations", bundle(version(126), version(200, **LATER))),
    ("ambiguous_observations", bundle(glucose(), glucose(200, effectiveDateTime="2024-05-17"))),
    ("ambiguous_observations", bundle(glucose(), glucose(200, effectiveDateTime=None))),
    ("mixed_patients", bundle(glucose(subject={"reference": "Patient/p2"}))),
    ("mixed_patients", bundle(glucose(), observation("718-7", subject={"reference": "Patient/p2"}))),
    ("mixed_patients", bundle(glucose(), PATIENT | {"id": "p2"})),
    ("mixed_patients", bundle(glucose(subject={"reference": "Patient/p2"}), patient=None)),
    ("mixed_patients", bundle(absolute(glucose(), "https://other.example"), patient=absolute(PATIENT))),
    ("mixed_patients", bundle(absolute(glucose(), "https://other.example"), absolute(glucose()))),
    ("missing_patient", bundle(glucose(subject=None))),
    ("missing_patient", {"resourceType": "Bundle"}),
    ("unknown_level", bundle(glucose(), patient=PATIENT | {"gender": "unknown"})),
    ("unknown_level", bundle(glucose(), others=(PRESSURE, SMOKER | {"valueCodeableConcept": concept("1")}))),
    ("unknown_modifier", bundle(glucose(modifierExtension=[{"url": "http://example.org/negated"}]))),
    ("invalid_request", bundle(glucose(effectiveDateTime="2024-02-30"))),
    ("invalid_request", bundle(glucose(valueQuantity=quantity("126")))),
    ("invalid_request", PATIENT),
    ("invalid_request", []),
]


@pytest.mark.parametrize(("code", "body"), REFUSED, ids=[code for code, _ in REFUSED])
def test_what_would_need_a_guess_is_refused(admin, bound, code, body):
    answer = assess(admin, bound, body)
    assert outcome(answer) == (422, code)
    assert not any(value in answer.text for value in ("126", "2024-02-30", "p1", "p2"))


def test_refusals_at_the_door_are_operation_outcomes_too(hospital, admin, bound, model):
    assert outcome(assess(hospital.client(""), bound, bundle())) == (401, "unauthenticated")
    assert outcome(assess(admin, model, bundle())) == (404, "not_bound")
    assert outcome(assess(admin, bound, bundle(), times="soon")) == (422, "invalid_request")


def test_no_url_in_a_bundle_is_fetched(admin, bound):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = f"http://127.0.0.1:{listener.getsockname()[1]}"
        entries = [absolute(resource, server) for resource in (PRESSURE, SMOKER, glucose())]
        body = bundle(others=entries, patient=None) | {"link": [{"relation": "next", "url": server}]}
        assert outcome(assess(admin, bound, body)) == (422, "missing_input")
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_warning_becomes_a_note_and_a_boolean_a_level(admin, bound):
    never = observation("72166-2", valueBoolean=False)
    assessment = assess(admin, bound, bundle(glucose(2000), others=(PRESSURE, never))).json()
    assert assessment["note"][0]["text"].startswith("out_of_range")
    assert events(admin, request_id=assessment["identifier"][0]["value"])[0]["detail"]["inputs"][0]["smoker"] == "no"


def test_a_value_can_be_too_old(admin):
    name = bind(admin, {"inputs": INPUTS | {"glucose": INPUTS["glucose"] | {"max_age_days": 30}}})
    assert outcome(assess(admin, name, bundle(glucose()))) == (422, "missing_input")
    assert assess(admin, name, bundle(glucose(effectiveDateTime=str(date.today())))).status_code == 200


def test_a_cox_model_gives_the_risk_by_each_time(admin):
    name = bind(admin, BINDINGS | {"time_unit": "a", "outcome": "http://example.org/outcome|death"}, family="cox")
    risk = math.exp(linear_predictor(CASE))
    assert assess(admin, name, bundle(glucose())).json()["prediction"][0]["relativeRisk"] == pytest.approx(risk)
    early, late = assess(admin, name, bundle(glucose()), times=[2, 6]).json()["prediction"]
    assert late["probabilityDecimal"] == pytest.approx(100 * (1 - math.exp(-0.4 * risk)))
    start, end = map(datetime.fromisoformat, early["whenPeriod"].values())
    assert end - start == timedelta(days=730.5)
    assert early["outcome"]["coding"][0]["code"] == "death"
    assert outcome(assess(admin, name, bundle(glucose()), times=1e9)) == (422, "invalid_request")


def test_bindings_belong_to_one_version_and_can_be_copied(admin):
    name = bind(admin)
    install(admin, name)
    assert outcome(assess(admin, name, bundle(glucose()))) == (404, "not_bound")
    admin.put(f"/models/{name}:2/bindings", json=admin.get(f"/models/{name}:1/bindings").json()).raise_for_status()
    assert assess(admin, name, bundle(glucose())).json()["method"]["coding"][0]["code"] == f"{name}:2"
    assert len(events(admin, model=name, action="model.bound")) == 2


@pytest.mark.parametrize(
    "change",
    [
        {"inputs": {}},
        {"inputs": INPUTS | {"weight": INPUTS["glucose"]}},
        {"inputs": INPUTS | {"sex": INPUTS["glucose"]}},
        {"inputs": INPUTS | {"glucose": INPUTS["sex"]}},
        {"inputs": INPUTS | {"sex": {"source": "sex", "values": {"male": "man"}}}},
        {"time_unit": "d"},
    ],
)
def test_bindings_that_could_not_work_are_refused(admin, model, change):
    assert refusal(admin.put(f"/models/{model}/bindings", json=BINDINGS | change)) == (422, "invalid_bindings")


@pytest.mark.parametrize(
    ("today", "binding", "expected"),
    [
        (date(2025, 2, 28), {}, 24),
        (date(2025, 3, 1), {}, 25),
        (date(2024, 2, 29), {}, 24),
        (date(2000, 5, 28), {"unit": "mo"}, 2),
        (date(2000, 3, 14), {"unit": "wk"}, 2),
        (date(2001, 2, 28), {"whole": False}, 365 / 365.25),
    ],
)
def test_age(today, binding, expected):
    assert age("age", FromAge(source="age", **binding), date(2000, 2, 29), today) == expected
