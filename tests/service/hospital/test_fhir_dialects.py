"""What real serializers and servers send beside the standard must never change a value in silence."""

import pytest

from tests.service.hospital.bundles import BINDINGS, PATIENT, SNOMED, bundle, concept, glucose, nested, resource
from tests.service.hospital.test_fhir_bindings import tried, values

LATER = {"effectiveDateTime": "2025-01-01T00:00:00Z"}
LOINC_OID = concept("2345-7", "urn:oid:2.16.840.1.113883.6.1")
GLUCOSE = {"glucose": BINDINGS["inputs"]["glucose"]}


def notes(trial):
    return [note["code"] for note in trial["notes"]]


@pytest.mark.parametrize(
    ("newer", "note"),
    [
        (glucose(200, code=LOINC_OID, **LATER), "value_passed_over"),
        (glucose(200, code={"coding": [{"code": "2345-7"}]}, **LATER), "value_passed_over"),
        (
            resource("Parameters", parameter=[{"name": "return", "resource": glucose(200, **LATER)}]),
            "incomplete_bundle",
        ),
        (resource("Basic", contained=[nested(glucose(200, **LATER))]), "incomplete_bundle"),
    ],
)
def test_a_newer_value_that_is_not_read_is_noted(admin, model, newer, note):
    trial = tried(admin, model, bundle(glucose(), newer), GLUCOSE)
    assert (values(trial), notes(trial)) == ({"glucose": 126}, [note])


def test_a_value_that_was_sent_is_not_imputed_over_in_silence(admin, model):
    imputable = {"glucose": GLUCOSE["glucose"] | {"if_missing": "impute"}}
    assert notes(tried(admin, model, bundle(glucose(code=LOINC_OID)), imputable)) == ["value_passed_over"]
    assert notes(tried(admin, model, bundle(), imputable)) == []


def test_a_code_in_two_systems_and_a_leap_second_are_ordinary(admin, model):
    both = {"coding": LOINC_OID["coding"] + concept("2345-7")["coding"]}
    newer = glucose(200, code=both, effectiveDateTime="2024-12-31T23:59:60Z")
    trial = tried(admin, model, bundle(glucose(), newer), GLUCOSE)
    assert (values(trial), notes(trial)) == ({"glucose": 200}, [])


def test_an_element_that_is_null_is_absent(admin, model):
    code, levels = concept("77176002", SNOMED), {"present": "yes", "absent": "no"}
    sent = bundle(
        glucose() | {"effectivePeriod": None, "focus": None},
        resource("Condition", code=code) | {"abatementDateTime": None},
        resource("MedicationStatement", status="active", medicationCodeableConcept=code)
        | {"medicationReference": None},
        nested() | {"entry": None},
        patient=PATIENT | {"deceasedDateTime": None, "_deceasedDateTime": None},
    )
    for source in ("condition", "medication"):
        smoker = {"source": source, "codes": [f"{SNOMED}|77176002"], "values": levels}
        trial = tried(admin, model, sent, BINDINGS["inputs"] | {"smoker": smoker})
        assert (values(trial)["smoker"], trial.get("refusal"), notes(trial)) == ("yes", None, [])
