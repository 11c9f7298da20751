"""An invented patient as FHIR resources, with the values of `clinic.CASE`."""

from datetime import UTC, datetime

LOINC, SNOMED, UCUM = "http://loinc.org", "http://snomed.info/sct", "http://unitsofmeasure.org"
BINDINGS = {
    "inputs": {
        "glucose": {
            "source": "observation",
            "codes": [f"{LOINC}|2345-7", f"{LOINC}|14749-6"],
            "unit": "mg/dL",
            "conversions": {"mmol/L": {"factor": 18.016}},
        },
        "systolic": {"source": "observation", "codes": [f"{LOINC}|8480-6"], "unit": "mm[Hg]"},
        "smoker": {
            "source": "observation",
            "codes": [f"{LOINC}|72166-2"],
            "values": {f"{SNOMED}|77176002": "yes", f"{SNOMED}|266919005": "no", "false": "no"},
        },
        "age": {"source": "age"},
        "sex": {"source": "sex", "values": {"female": "F", "male": "M"}},
    }
}


def concept(code, system=LOINC):
    return {"coding": [{"system": system, "code": code}]}


def quantity(value, unit="mg/dL", **more):
    return {"value": value, "system": UCUM, "code": unit, **more}


def observation(code, /, **elements):
    resource = {
        "resourceType": "Observation",
        "id": code,
        "status": "final",
        "code": concept(code),
        "subject": {"reference": "Patient/p1"},
        "effectiveDateTime": "2024-05-17T08:00:00Z",
    }
    return {name: value for name, value in (resource | elements).items() if value is not None}


def glucose(value=126, **elements):
    return observation("2345-7", **{"id": f"glucose-{value}", "valueQuantity": quantity(value)} | elements)


PATIENT = {"resourceType": "Patient", "id": "p1", "gender": "male", "birthDate": f"{datetime.now(UTC).year - 61}-01-01"}
PRESSURE = observation(
    "85354-9",
    component=[
        {"code": concept("8462-4"), "valueQuantity": quantity(90, "mm[Hg]")},
        {"code": concept("8480-6"), "valueQuantity": quantity(140, "mm[Hg]")},
    ],
)
SMOKER = observation("72166-2", valueCodeableConcept=concept("77176002", SNOMED))


def bundle(*resources, patient=PATIENT, others=(PRESSURE, SMOKER), **elements):
    """Each argument is a resource or a whole entry."""
    items = [item for item in (patient, *others, *resources) if item]
    entries = [item if "resourceType" not in item else {"resource": item} for item in items]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries, **elements}


def nested(*resources, **elements):
    return bundle(*resources, patient=None, others=(), **{"type": "searchset"} | elements)


def absolute(resource, server="https://ehr.example/fhir"):
    return {"fullUrl": f"{server}/{resource['resourceType']}/{resource['id']}", "resource": resource}


def resource(kind, /, **elements):
    """Any other resource about the patient."""
    every = {"resourceType": kind, "subject": {"reference": "Patient/p1"}} | elements
    return {name: value for name, value in every.items() if value is not None}
