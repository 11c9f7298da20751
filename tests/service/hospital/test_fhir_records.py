"""Constructed Bundles in the shapes that hospital systems send. The right answer is always that of `clinic.CASE`."""

import pytest

from tests.service.hospital.bundles import (
    BINDINGS,
    PATIENT,
    PRESSURE,
    SMOKER,
    SNOMED,
    absolute,
    bundle,
    concept,
    glucose,
    nested,
    observation,
    quantity,
    resource,
)
from tests.service.hospital.clinic import CASE, IMPUTER, events, probability
from tests.service.hospital.test_fhir import EARLIER, INPUTS, LATER, assess, bind, outcome, version

pytestmark = pytest.mark.backend

MODIFIER = {"modifierExtension": [{"url": "http://example.org/negated", "valueBoolean": True}]}
KNOWN = PATIENT | {"identifier": [{"system": "urn:mrn", "value": "7"}]}
TUMOUR = resource("BodyStructure", id="t", subject=None, patient={"reference": "Patient/p1"})
ABSENT = "http://terminology.hl7.org/CodeSystem/data-absent-reason"


@pytest.fixture(scope="module")
def bound(admin):
    return bind(admin)


def about(url):
    return {"subject": {"reference": url}}


def focus(url, **more):
    return {"focus": [{"reference": url, **more}]}


def link(kind, other):
    return {"link": [{"type": kind, "other": {"reference": other}}]}


def step(method, sent=None, url="Observation/revised", **response):
    """An entry of a history or a transaction."""
    return {"request": {"method": method, "url": url}, "response": response} | ({"resource": sent} if sent else {})


def history(*steps):
    return nested(*steps, type="history")


def report(*contained, **elements):
    return resource("DiagnosticReport", id="r", contained=[*contained], **{"status": "final"} | elements)


def notes(answer):
    return [note["text"].partition(":")[0] for note in answer.json().get("note", ())]


SAME_ANSWER = {
    "nested twice": bundle(glucose(200, **EARLIER), nested(nested(glucose()))),
    "nested Patient": bundle(glucose(), nested(absolute(PATIENT)), patient=None),
    "Patient in two searches": bundle(glucose(), nested(absolute(PATIENT | {"meta": {"tag": []}}))),
    "contained": bundle(glucose(200, **EARLIER), report(glucose())),
    "contained in a withdrawn report": bundle(glucose(), report(glucose(200, **LATER), status="entered-in-error")),
    "contained in a deleted report": bundle(
        glucose(), report(glucose(200, **LATER)), step("DELETE", url="DiagnosticReport/r")
    ),
    "contained in the Patient": bundle(patient=PATIENT | {"contained": [glucose(**about("#"))]}),
    "contained Patient": bundle(glucose(contained=[KNOWN | {"id": "me"}], **about("#me")), patient=KNOWN),
    "contained relative": bundle(glucose(), resource("Coverage", contained=[PATIENT | {"deceasedBoolean": True}])),
    "deleted": bundle(glucose(), history(step("DELETE"), step("POST", version(200, 1, **LATER)))),
    "deleted, oldest first": bundle(glucose(), history(step("POST", version(200, **LATER)), step("DELETE"))),
    "deleted by identifier": bundle(
        glucose(),
        glucose(200, identifier=[{"system": "urn:lab", "value": "9"}], **LATER),
        step("DELETE", url="Observation?identifier=urn:lab|9"),
    ),
    "restored": bundle(version(126, 3), step("DELETE", lastModified="2024-06-02T00:00:00Z"), version(200, 1)),
    "order of a history": bundle(history(step("PUT", version(126)), step("POST", version(200, **LATER)))),
    "reinstated": bundle(glucose(200, **EARLIER), version(126, 1, status="entered-in-error"), version(126, 2)),
    "Patient's history": bundle(
        glucose(),
        PATIENT | {"gender": "female", "deceasedBoolean": True, "meta": {"lastUpdated": "2020-01-01T00:00:00Z"}},
        patient=PATIENT | {"deceasedBoolean": False, "meta": {"lastUpdated": "2021-01-01T00:00:00Z"}},
    ),
    "merged": bundle(glucose(**about("Patient/old")), patient=PATIENT | link("replaces", "Patient/old")),
    "merged, with both records": bundle(
        glucose(**about("Patient/old")), PATIENT, patient=PATIENT | {"id": "old"} | link("replaced-by", "Patient/p1")
    ),
    "long id": bundle(glucose(id="e" * 88)),
    "odd and unused": bundle(
        glucose(),
        observation("718-7", id="a b", effectiveDateTime="yesterday", status=3, valueQuantity="13", **MODIFIER),
        {"resourceType": "Observation", "code": 7, "subject": "Patient/p1"},
        {"fullUrl": 3, "resource": None},
    ),
    "odd and older": bundle(glucose(), glucose(200, effectiveDateTime="2019-01-01T08:00", valueQuantity={"value": ""})),
    "odd component": bundle(glucose(), others=(PRESSURE | {"component": [{}, *PRESSURE["component"]]}, SMOKER)),
    "odd identifier": bundle(glucose(), patient=PATIENT | {"identifier": [{"system": "my system", "value": 7}]}),
    "a Device's": bundle(
        glucose(), observation("718-7", **about("Device/d")), glucose(9, **about("Group/g"), **EARLIER)
    ),
    "a Device's, by URN": bundle(
        glucose(),
        observation("718-7", **about("urn:uuid:d")),
        {"fullUrl": "urn:uuid:d", "resource": {"resourceType": "Device"}},
    ),
    "conditional": bundle(glucose(**about("Patient?identifier=urn:mrn%7C7")), patient=KNOWN),
    "conditional, by id": bundle(glucose(**about("Patient?_id=p1"))),
    "absolute, with no fullUrl": bundle(glucose(**about("https://ehr.example/fhir/Patient/p1"))),
    "own tumour": bundle(glucose(200, **EARLIER), glucose(**focus("BodyStructure/t")), TUMOUR),
    "own condition, not sent": bundle(glucose(**focus("Condition/c"))),
    "own condition, by URN": bundle(
        glucose(**focus("urn:uuid:c")), {"fullUrl": "urn:uuid:c", "resource": resource("Condition")}
    ),
    "contained tumour": bundle(glucose(contained=[TUMOUR], **focus("#t"))),
    "the patient as focus": bundle(glucose(**focus("Patient/p1"))),
}
WITH_A_NOTE = {
    "next link": ("incomplete_bundle", nested(link=[{"relation": "next", "url": "https://ehr.example/2"}])),
    "short of its total": ("incomplete_bundle", nested(glucose(), total=2)),
    "failed search": ("incomplete_bundle", {"response": {"status": "403 Forbidden"}}),
    "absent": ("value_passed_over", glucose(9, valueQuantity=None, dataAbsentReason={"text": "lost"}, **LATER)),
    "absent in the quantity": ("value_passed_over", glucose(9, valueQuantity={"_value": {"extension": []}}, **LATER)),
    "absent as a code": (
        "value_passed_over",
        observation("72166-2", id="s", valueCodeableConcept=concept("unknown", ABSENT), **LATER),
    ),
    "preliminary": ("value_passed_over", glucose(9, status="preliminary", **LATER)),
    "a Device's": ("value_passed_over", glucose(9, **about("Device/d"), **LATER)),
    "a relative's": ("value_passed_over", glucose(9, **focus("RelatedPerson/r"), **LATER)),
    "a fetus as a Patient": ("value_passed_over", glucose(9, **focus("Patient/p2"), **LATER)),
    "a fetus by name": ("value_passed_over", glucose(9, **focus("BodyStructure/f", display="Fetus A"), **LATER)),
    "a fetus by code": (
        "value_passed_over",
        glucose(9, contained=[TUMOUR | {"morphology": concept("83418008", SNOMED)}], **focus("#t"), **LATER),
    ),
    "another's tumour": (
        "value_passed_over",
        glucose(9, contained=[TUMOUR | {"patient": {"reference": "Patient/p2"}}], **focus("#t"), **LATER),
    ),
    "two tumours": ("several_foci", nested(*(glucose(id=at, **focus(f"BodyStructure/{at}")) for at in "ab"))),
}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        *(pytest.param(body, [], id=name) for name, body in SAME_ANSWER.items()),
        *(pytest.param(bundle(glucose(), more), [code], id=name) for name, (code, more) in WITH_A_NOTE.items()),
        pytest.param(bundle(glucose(), patient=PATIENT | {"active": False}), ["inactive_record"], id="inactive"),
    ],
)
def test_the_patients_own_current_value_is_used(admin, bound, body, expected):
    answer = assess(admin, bound, body)
    assert answer.status_code == 200, answer.text
    assert answer.json()["prediction"][0]["probabilityDecimal"] == pytest.approx(100 * probability(CASE))
    assert notes(answer) == expected


REFUSED = [
    ("patient_deceased", bundle(glucose(), patient=PATIENT | {"deceasedBoolean": True})),
    ("patient_deceased", bundle(glucose(), patient=PATIENT | {"deceasedDateTime": "1978"})),
    ("patient_deceased", bundle(glucose(), patient=PATIENT | {"_deceasedDateTime": {"extension": []}})),
    ("patient_deceased", bundle(glucose(), nested(PATIENT | {"deceasedBoolean": True}))),
    ("patient_deceased", bundle(patient=PATIENT | {"deceasedBoolean": True})),
    ("patient_replaced", bundle(glucose(), patient=PATIENT | link("replaced-by", "Patient/new"))),
    ("missing_patient", bundle(glucose(), step("DELETE", url="Patient/p1"))),
    ("missing_patient", bundle(glucose(200, **EARLIER), report(glucose(subject=None)))),
    ("missing_input", bundle(history(step("DELETE"), step("POST", version(200))))),
    ("missing_input", bundle(absolute(version(200)), step("DELETE"))),
    ("mixed_patients", bundle(glucose(), nested(observation("718-7", **about("Patient/p2"))))),
    ("mixed_patients", bundle(glucose(**about("Patient?identifier=urn:mrn|8")), patient=KNOWN)),
    ("mixed_patients", bundle(glucose(subject={"display": "Smith"}))),
    ("mixed_patients", bundle(glucose(), report(glucose(200, **about("Patient/p2"), **LATER)))),
    ("mixed_patients", bundle(glucose(contained=[{"resourceType": "Patient", "id": "x"}], **about("#x")))),
    ("mixed_patients", bundle(glucose(), PATIENT | {"birthDate": "1990-01-01"})),
    ("unknown_modifier", bundle(glucose(implicitRules="http://example.org/rules"))),
    ("unknown_modifier", bundle(report(glucose(), **MODIFIER))),
    ("unknown_modifier", bundle({"resource": glucose(), **MODIFIER})),
    ("unknown_modifier", bundle(glucose(), patient=PATIENT | MODIFIER)),
    ("invalid_request", bundle(glucose(), glucose(200, effectiveDateTime="2024-05-17T09:00"))),
    ("invalid_request", bundle(glucose(), glucose(200, code={"coding": concept("2345-7")["coding"][0]}, **LATER))),
    (
        "ambiguous_observations",
        bundle(history(*(step("PUT", glucose(at, id="x", meta={"versionId": str(at)})) for at in (99, 100)))),
    ),
]


@pytest.mark.parametrize(("code", "body"), REFUSED, ids=[code for code, _ in REFUSED])
def test_refusals(admin, bound, code, body):
    answer = assess(admin, bound, body)
    assert outcome(answer) == (422, code)
    assert not any(value in answer.text for value in ("126", "1978", "p1", "p2", "Smith"))


@pytest.mark.parametrize(
    ("death", "as_of", "scored"),
    [
        ({"deceasedDateTime": "2024-06-02"}, "2024-06-01", True),
        ({"deceasedDateTime": "2024-06-01T20:00:00Z"}, "2024-06-01", False),
        ({"deceasedDateTime": "2024-06-01T20:00:00Z"}, "2024-06-01T21:00:00+02:00", True),
        ({"deceasedDateTime": "2024-06"}, "2024-06-01", False),
        ({"deceasedDateTime": "2025"}, "2024-12-31", True),
        ({"deceasedBoolean": True}, "2024-06-01", False),
    ],
)
def test_as_of_must_be_known_to_precede_a_death(admin, bound, death, as_of, scored):
    answer = assess(admin, bound, bundle(glucose(), patient=PATIENT | death), as_of=as_of)
    assert answer.is_success if scored else outcome(answer) == (422, "patient_deceased")


def test_as_of_sets_age_values_and_the_period_and_is_recorded(admin):
    name = bind(admin, BINDINGS | {"time_unit": "d"}, family="cox")
    body = bundle(glucose(), glucose(200, **LATER), patient=PATIENT | {"birthDate": "1962-05-18"})
    answer = assess(admin, name, body, as_of="2024-05-17", times=2).json()
    period = {"start": "2024-05-17T00:00:00+00:00", "end": "2024-05-19T00:00:00+00:00"}
    assert answer["prediction"][0]["whenPeriod"] == period
    (event,) = events(admin, request_id=answer["identifier"][0]["value"])
    assert event["detail"]["inputs"] == [CASE]
    assert "2024-05-17" in event["detail"]["outputs"][0]["warnings"][0]["message"]
    for as_of in ("2024", "2024-05", "20240517", "2024-05-17T08:00", "2999-01-01", ""):
        assert outcome(assess(admin, name, body, as_of=as_of)) == (422, "invalid_request")


def test_only_a_lacking_value_is_imputed_and_the_answer_says_so(admin, model):
    bindings = {"inputs": INPUTS | {"glucose": INPUTS["glucose"] | {"if_missing": "impute"}}}
    name = bind(admin, bindings, recipe=IMPUTER)
    answer = assess(admin, name, bundle())
    assert answer.json()["prediction"][0]["probabilityDecimal"] == pytest.approx(
        100 * probability(CASE | {"glucose": 100})
    )
    assert (notes(answer), "'glucose'" in answer.json()["note"][0]["text"]) == (["imputed"], True)
    assert notes(assess(admin, name, bundle(glucose()))) == []
    assert outcome(assess(admin, name, bundle(glucose(valueQuantity=quantity(1, "g/L"))))) == (422, "unit_mismatch")
    assert outcome(assess(admin, name, bundle(others=[SMOKER]))) == (422, "missing_input")
    assert "no imputer" in admin.put(f"/models/{model}/bindings", json=bindings).json()["detail"]


def test_the_records_id_is_the_subject(admin):
    constant = {"source": "observation", "codes": INPUTS["glucose"]["codes"], "unit": "mg/dL"}
    inputs = dict.fromkeys(("glucose", "systolic", "age"), constant)
    inputs |= {"sex": {"source": "condition", "codes": ["a|b"], "values": {"present": "F", "absent": "M"}}}
    inputs |= {"smoker": inputs["sex"] | {"values": {"present": "yes", "absent": "no"}}}
    name = bind(admin, {"inputs": inputs})
    mrn = KNOWN["identifier"][0]
    for body, subject, expected in [
        (bundle(glucose()), {"reference": "Patient/p1"}, "Patient/p1"),
        (nested(glucose(subject={"identifier": mrn})), {"identifier": mrn}, "urn:mrn|7"),
        (nested(glucose(contained=[KNOWN], **about("#p1"))), {"identifier": mrn}, "urn:mrn|7"),
    ]:
        answer = assess(admin, name, body).json()
        (event,) = events(admin, request_id=answer["identifier"][0]["value"])
        assert (answer["subject"], event["detail"]["outputs"][0]["id"]) == (subject, expected)
