"""Each kind of binding, as a trial reads it."""

import json
from datetime import date, datetime

import pytest
from fhir.resources.R4B import get_fhir_model_class

from service.fhir.bindings import Bindings, parse_bindings
from tests.service.hospital.bundles import (
    BINDINGS,
    LOINC,
    PATIENT,
    SNOMED,
    bundle,
    concept,
    glucose,
    quantity,
    resource,
)
from tests.service.hospital.clinic import events, refusal
from tests.service.hospital.test_fhir import INPUTS, bind

pytestmark = pytest.mark.backend

ICD, RXNORM = "http://hl7.org/fhir/sid/icd-10-cm", "http://www.nlm.nih.gov/research/umls/rxnorm"
US_CORE = "http://hl7.org/fhir/us/core/StructureDefinition/us-core-"
SCAN = "2024-06-01"


def tried(client, model, body, inputs=None, as_of=None):
    asked = {"bundle": body, "bindings": inputs and {"inputs": inputs}, "as_of": as_of}
    answer = client.post(f"/models/{model}/bindings/try", json=asked)
    assert answer.status_code == 200, answer.text
    return answer.json()


def values(trial):
    """Each bound input's value, or the code of its problem."""
    bound = (each for each in trial["inputs"] if each["status"] != "not_bound")
    return {each["name"]: each["problem"]["code"] if "problem" in each else each["value"] for each in bound}


@pytest.fixture
def read(admin, model):
    def one(binding, *resources, as_of=None, **options):
        return values(tried(admin, model, bundle(*resources, **options), {"x": binding}, as_of))["x"]

    return one


def on(day, value, **more):
    return glucose(value, effectiveDateTime=day, valueQuantity=quantity(value, **more))


SERIES = [on("2024-01-10", 90), on("2024-03-03", 150), on("2024-04-01", 80), on("2024-06-01", 120), on("2024-07", 300)]


@pytest.mark.parametrize(
    ("options", "more", "expected"),
    [
        ({}, [], 120),
        ({"pick": "first"}, [], 90),
        ({"pick": "lowest"}, [], 80),
        ({"pick": "highest"}, [], 150),
        ({"pick": "first", "max_age_days": 90}, [], 150),
        ({"pick": "first", "max_age_days": 89}, [], 80),
        ({"min_age_days": 61}, [], 80),
        ({"min_age_days": 62, "max_age_days": 100}, [], 150),
        ({"min_age_days": 1, "max_age_days": 30}, [], "missing_input"),
        ({"pick": "highest"}, [on("2024-02-01", 10, unit="mmol/L")], pytest.approx(180.16)),
        ({"pick": "highest"}, [on("2024-02-01", 1, unit="g/L")], "unit_mismatch"),
        ({"pick": "highest"}, [on("2024-02-01", 20, comparator="<")], 150),
        ({"pick": "highest"}, [on("2024-02-01", 140, comparator=">")], "value_with_comparator"),
        ({"pick": "lowest"}, [on("2024-02-01", 100, comparator="<")], "value_with_comparator"),
        ({"pick": "highest"}, [on("2024", 140)], 150),
        ({"pick": "highest"}, [on("2024", 160)], "ambiguous_observations"),
        ({}, [on("2024-06", 140)], "ambiguous_observations"),
        ({}, [on(None, 140)], "ambiguous_observations"),
        ({"pick": "first"}, [on("2024-01", 140)], "ambiguous_observations"),
        (
            {"pick": "highest"},
            [glucose(900, issued="2024-05-17T09:00:00Z"), glucose(190, issued="2024-05-17T10:00:00Z")],
            190,
        ),
    ],
)
def test_a_value_is_picked_in_its_window(read, options, more, expected):
    assert read(INPUTS["glucose"] | options, *SERIES, *more, as_of=SCAN) == expected


def test_a_state_holds_during_its_period_and_a_quantity_only_after_it(read):
    period = {"effectiveDateTime": None, "effectivePeriod": {"start": "2020-01-01", "end": "2025-01-01"}}
    state = {"source": "observation", "codes": INPUTS["glucose"]["codes"], "values": {"true": 1}}
    assert read(state, glucose(valueQuantity=None, valueBoolean=True, **period), as_of=SCAN) == 1
    assert read(INPUTS["glucose"], glucose(**period), as_of=SCAN) == "missing_input"


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ({"unit": "MG/DL"}, 7),
        ({"unit": "mmol/l", "system": "urn:local", "code": "4"}, pytest.approx(7 * 18.016)),
        ({"unit": "mg/dl"}, "unit_mismatch"),
        ({}, "unit_mismatch"),
        ({"unit": "mmol/l", "value": 1e308}, "invalid_value"),
        (quantity(7, "g/L") | {"unit": "MG/DL"}, "unit_mismatch"),
    ],
)
def test_a_unit_as_text_counts_where_it_is_listed(read, sent, expected):
    binding = INPUTS["glucose"] | {"unit_texts": {"MG/DL": "mg/dL", "mmol/l": "mmol/L"}}
    assert read(binding, glucose(valueQuantity={"value": 7} | sent)) == expected


def condition(clinical="active", verified=None, **elements):
    statuses = {"clinicalStatus": clinical and concept(clinical), "verificationStatus": verified and concept(verified)}
    return resource("Condition", **{"code": concept("E11.9", ICD), "onsetDateTime": "2020-03"} | statuses | elements)


def medication(status="active", kind="Request", **elements):
    usual = {"status": status, "medicationCodeableConcept": concept("6809", RXNORM)}
    return resource(f"Medication{kind}", **usual | elements)


def procedure(status="completed", **elements):
    return resource("Procedure", status=status, code=concept("73761001", SNOMED), **elements)


DRUG = {"resourceType": "Medication", "id": "m", "ingredient": [{"itemCodeableConcept": concept("6809", RXNORM)}]}
UNKNOWN = "missing_input"
# A resource, and what it means now, ever, and as of the scan.
EPISODES = [
    (condition(), 1, 1, 1),
    (condition(None), 1, 1, 1),
    (condition(code=concept("E10.9", ICD)), 0, 0, 0),
    (condition(verified="refuted"), 0, 0, 0),
    (condition(None, "entered-in-error"), 0, 0, 0),
    (condition(verified="provisional"), 0, 0, 0),
    (condition("resolved", abatementDateTime="2021"), 0, 1, 0),
    (condition("resolved", abatementDateTime="2024-08-01"), 0, 1, 1),
    (condition("resolved", abatementDateTime="2024"), 0, 1, UNKNOWN),
    (condition("remission"), 0, 1, UNKNOWN),
    (condition("recurrence", abatementDateTime="2021"), 1, 1, 1),
    (condition(onsetDateTime="2024-06-02"), 1, 1, 0),
    (condition(onsetDateTime="2024"), 1, 1, UNKNOWN),
    (condition(onsetDateTime=str(date.today().year)), 1, 1, 0),
    (condition(onsetDateTime=None), 1, 1, UNKNOWN),
    (condition(onsetDateTime=None, recordedDate="2023-01-01"), 1, 1, 1),
    (condition(modifierExtension=[{"url": "urn:family-history"}]), *["unknown_modifier"] * 3),
    (condition(subject=None), *["missing_patient"] * 3),
    (medication(authoredOn="2024-01-01"), 1, 1, 1),
    (medication("stopped", authoredOn="2024-01-01"), 0, 1, UNKNOWN),
    (medication("cancelled"), 0, 0, 0),
    (medication(doNotPerform=True), 0, 0, 0),
    (medication(intent="proposal"), 0, 0, 0),
    (medication("unknown"), *[UNKNOWN] * 3),
    (medication("not-taken", "Statement"), 0, 0, 0),
    (medication("completed", "Statement", effectivePeriod={"start": "2024-01", "end": "2024-09"}), 0, 1, 1),
    (medication("completed", "Administration", effectiveDateTime="2024-06-01T08:00:00Z"), 0, 1, 1),
    (medication("not-done", "Administration"), 0, 0, 0),
    (medication(medicationReference={"reference": "#m"}, contained=[DRUG], authoredOn="2023"), 1, 1, 1),
    (medication(medicationReference={"reference": "Medication/m"}, authoredOn="2023"), 1, 1, 1),
    (medication(medicationReference={"reference": "Medication/not-sent"}), *[UNKNOWN] * 3),
    (procedure(performedPeriod={"start": "2024-07-01"}), 1, 1, 0),
    (procedure("not-done"), 0, 0, 0),
    (procedure("stopped"), 0, 0, 0),
    (procedure("entered-in-error"), 0, 0, 0),
]
CODES = [f"{ICD}|E11*", f"{RXNORM}|6809", f"{SNOMED}|73761001"]


@pytest.mark.parametrize(("sent", "now", "ever", "then"), EPISODES)
def test_present_or_absent(read, sent, now, ever, then):
    source = "medication" if sent["resourceType"].startswith("Medication") else sent["resourceType"].lower()
    binding = {"source": source, "codes": CODES}
    found = read(binding, sent, DRUG), read(binding | {"ever": True}, sent, DRUG), read(binding, sent, DRUG, as_of=SCAN)
    assert found == (now, ever, then)


def test_presence_in_a_window_and_among_several(read):
    recent = {"source": "procedure", "codes": CODES, "max_age_days": 30, "values": {"present": "y", "absent": "n"}}
    days = ("2024-05-02", "2024-05-01", "2024-05", None)
    assert [read(recent, procedure(performedDateTime=day), as_of=SCAN) for day in days] == ["y", "n", UNKNOWN, UNKNOWN]
    assert read(recent, procedure(), procedure(performedDateTime=SCAN), as_of=SCAN) == "y"
    diabetes = {"source": "condition", "codes": CODES}
    assert read(diabetes, condition(id="c"), condition(id="c", verified="entered-in-error")) == 0
    assert read(diabetes, condition(id="c"), condition("resolved", id="c")) == UNKNOWN


def test_absent_comes_with_its_caveats(admin, model):
    inputs = {"x": {"source": "condition", "codes": CODES[:1]}}
    others = condition(verified="differential"), condition(code=concept("44054006", SNOMED))
    absent, doubtful = tried(admin, model, bundle(*others), inputs)["notes"]
    assert (absent["code"], doubtful["code"]) == ("read_as_absent", "value_passed_over")
    assert "only if all" in absent["detail"]
    assert "1 could not be compared" in absent["detail"]
    stranger = condition(subject={"reference": "Patient/p2"})
    assert tried(admin, model, bundle(stranger), inputs)["refusal"]["code"] == "mixed_patients"


def extended(name, **value):
    return PATIENT | {"extension": [{"url": US_CORE + name, **value}]}


def race(*categories, name="race"):
    return extended(name, extension=[{"url": "ombCategory", "valueCoding": {"code": code}} for code in categories])


SEX = {"source": "sex", "element": "us-core-sex", "values": {"female": "F", "male": "M"}}
RACE = {"source": "race", "values": {"2054-5": "black", "2106-3": "other", "2028-9": "other"}}


@pytest.mark.parametrize(
    ("binding", "patient", "expected"),
    [
        (SEX | {"element": "us-core-birthsex"}, extended("birthsex", valueCode="F"), "F"),
        (SEX, extended("sex", valueCode="248152002"), "F"),
        (SEX, extended("individual-sex", valueCoding={"code": "248153007"}), "M"),
        (SEX, extended("birthsex", valueCode="F"), "missing_input"),
        (SEX, extended("sex", valueCode="asked-declined"), "unknown_level"),
        (SEX | {"if_missing": "impute"}, extended("sex", valueCode="asked-declined"), "missing_input"),
        (RACE, race("2054-5"), "black"),
        (RACE, race("2106-3", "2028-9"), "other"),
        (RACE, race("2106-3", "2054-5"), "unknown_level"),
        (RACE | {"values": RACE["values"] | {"multiple": "mixed"}}, race("2106-3", "2054-5"), "mixed"),
        (RACE, race("1002-5"), "unknown_level"),
        (RACE, PATIENT, "missing_input"),
        ({"source": "ethnicity", "values": {"2135-2": 1}}, race("2135-2", name="ethnicity"), 1),
    ],
)
def test_us_cores_extensions(read, binding, patient, expected):
    assert read(binding, patient=patient) == expected


@pytest.mark.parametrize(
    "binding",
    [
        INPUTS["glucose"] | {"unit_texts": {"g/l": "g/L"}},
        INPUTS["glucose"] | {"min_age_days": 30, "max_age_days": 30},
        INPUTS["smoker"] | {"pick": "highest"},
        {"source": "condition", "codes": CODES, "values": {"present": 1}},
    ],
)
def test_a_binding_that_contradicts_itself_is_refused(admin, model, binding):
    answer = admin.put(f"/models/{model}/bindings", json={"inputs": INPUTS | {"glucose": binding}})
    assert refusal(answer) == (422, "invalid_request")


def test_a_trial_shows_every_input_despite_a_refusal_and_records_nothing(admin):
    name = bind(admin)
    dead = PATIENT | {"deceasedBoolean": True}
    trial = tried(admin, name, bundle(glucose(valueQuantity=quantity(1, "g/L")), patient=dead))
    by_name = {each.pop("name"): each for each in trial["inputs"]}
    assert (trial["id"], trial["refusal"]["code"]) == ("Patient/p1", "patient_deceased")
    assert (by_name["glucose"]["status"], by_name["glucose"]["problem"]["code"]) == ("refused", "unit_mismatch")
    assert by_name["systolic"] == {
        "status": "found",
        "value": 140,
        "place": "Bundle.entry[1]",
        "reference": "Observation/85354-9",
        "time": "2024-05-17T08:00:00Z",
    }
    assert "refusal" not in tried(admin, name, bundle(glucose()))
    assert [note["code"] for note in tried(admin, name, bundle(glucose(9000)))["notes"]] == ["out_of_range"]
    huge = bundle(glucose(1e308))
    answer = admin.post("/fhir/RiskAssessment/$predict", params={"model": name}, json=huge)
    assert tried(admin, name, huge)["refusal"]["code"] == answer.json()["issue"][0]["details"]["coding"][0]["code"]
    assert events(admin, model=name, action="prediction") == []


MEASURES = {"8480-6": "mm[Hg]", "2339-0": "mg/dL", "2093-3": "mg/dL", "39156-5": "kg/m2", "29463-7": "kg"}
DIAGNOSES = {"38341003": "Condition", "10509002": "Condition", "316049": "MedicationRequest", "73761001": "Procedure"}


def measure(code, unit, **more):
    return {"source": "observation", "codes": [f"{LOINC}|{code}"], "unit": unit, **more}


def plain_reading(document, as_of):
    """What fhir.resources and a sort make of a Synthea patient, by the names that the test binds."""
    kinds = {"Patient", "Observation", *DIAGNOSES.values()}
    sent = [entry["resource"] for entry in document["entry"] if entry["resource"]["resourceType"] in kinds]
    patient, *rest = (get_fhir_model_class(each["resourceType"]).model_validate(each) for each in sent)
    day, born = date.fromisoformat(as_of), patient.birthDate
    found = {"age": day.year - born.year - ((day.month, day.day) < (born.month, born.day))}
    extensions = {each.url.removeprefix(US_CORE): each for each in patient.extension}
    found |= {"sex": extensions["birthsex"].valueCode, "race": extensions["race"].extension[0].valueCoding.code}
    observations = [each for each in rest if type(each).__name__ == "Observation"]
    for code in MEASURES:
        series = sorted(
            (each.effectiveDateTime, float(part.valueQuantity.value))
            for each in observations
            for part in (each, *(each.component or ()))
            if part.code.coding[0].code == code and each.effectiveDateTime.date() <= day
        )
        numbers = [value for _, value in series] or ["missing_input"]
        picks = {"first": numbers[0], "newest": numbers[-1], "lowest": min(numbers), "highest": max(numbers)}
        found |= {f"{pick} {code}": value for pick, value in picks.items()}
    for code, kind in DIAGNOSES.items():
        own = [each for each in sent if each["resourceType"] == kind and f'"{code}"' in json.dumps(each)]
        starts = [
            each.get("onsetDateTime") or each.get("authoredOn") or each["performedPeriod"]["start"] for each in own
        ]
        found[code] = int(any(datetime.fromisoformat(start).date() <= day for start in starts))
    return found


@pytest.mark.parametrize(
    ("file", "as_of", "refused"),
    [
        ("complete", "2020-01-01", False),
        ("complete", "2014-01-01", False),
        ("no-glucose", "2020-01-01", False),
        ("deceased", "2013-03-26", False),
        ("deceased", "2013-03-27", True),
    ],
)
def test_synthea_patients_give_the_values_of_an_independent_reading(admin, model, shared, file, as_of, refused):
    document = json.loads((shared / f"data/as-published/synthea-{file}.json").read_bytes())
    inputs = {"age": {"source": "age"}, "sex": SEX | {"element": "us-core-birthsex"}}
    inputs["race"] = {"source": "race", "values": {code: code for code in ("2106-3", "2028-9")}}
    for code, unit in MEASURES.items():
        for pick in ("first", "newest", "lowest", "highest"):
            inputs[f"{pick} {code}"] = measure(code, unit, pick=pick)
    for code, kind in DIAGNOSES.items():
        source = kind.lower().removesuffix("request")
        inputs[code] = {"source": source, "codes": [f"{SNOMED}|{code}", f"{RXNORM}|{code}"], "ever": True}
    assert values(tried(admin, model, document, inputs, as_of)) == plain_reading(document, as_of)
    real = tried(admin, model, document, BINDINGS["inputs"], as_of)
    assert (real["refusal"]["code"] == "patient_deceased") == refused


def test_hl7s_examples_give_the_values_that_they_state(admin, model, shared):
    us_core, mcode = (
        json.loads((shared / f"data/as-published/{name}.json").read_bytes())
        for name in ("us-core-9-examples", "mcode-tumour-size")
    )
    inputs = {
        "glucose": measure("2345-7", "mg/dL"),
        "systolic": measure("8480-6", "mm[Hg]"),
        "urea": measure("3094-0", "mg/dL", unit_texts={"mg/dL": "mg/dL"}),
        "height": measure("8302-2", "cm"),  # 111.5 cm standing and 25 cm lying, on one day
        "age": {"source": "age"},
        "sex": SEX,
        "race": {"source": "race", "values": {"2106-3": "white", "multiple": "mixed"}},
    }
    expected = [76, 109, 10, "ambiguous_observations", 37, "F", "mixed"]
    assert values(tried(admin, model, us_core, inputs, SCAN)) == dict(zip(inputs, expected, strict=True))
    size = {"size": measure("33728-7", "mm", conversions={"cm": {"factor": 10}})}
    assert values(tried(admin, model, mcode, size)) == {"size": 12}


def test_bindings_as_0_1_0_stored_them_mean_the_same():
    """It wrote out every field that it had, and none of the later ones."""
    unset = {"unit": None, "conversions": {}, "values": None, "max_age_days": None}
    inputs = INPUTS | {name: unset | INPUTS[name] for name in ("glucose", "systolic", "smoker")}
    inputs["age"] = {"source": "age", "unit": "a", "whole": True}
    stored = json.dumps({"format": 1, "inputs": inputs, "outcome": None, "time_unit": None})
    assert parse_bindings(stored) == Bindings(**BINDINGS)
