"""What the FHIR endpoint says about itself."""

from importlib.metadata import version

from service.fhir.elements import Json
from service.fhir.outcomes import FHIR_JSON

OPERATION = "OperationDefinition/RiskAssessment-predict"
LAST_CHANGED = "2026-12-21"


def _parameter(name: str, kind: str, counts: str, documentation: str, use: str = "in") -> Json:
    least, most = counts.split("..")
    return {"name": name, "use": use, "min": int(least), "max": most, "documentation": documentation, "type": kind}


OPERATION_DEFINITION = {
    "resourceType": "OperationDefinition",
    "id": OPERATION.partition("/")[2],
    "name": "Predict",
    "status": "active",
    "kind": "operation",
    "date": LAST_CHANGED,
    "description": "Scores the one patient in a Bundle. The body is a Parameters resource, or the Bundle itself.",
    "affectsState": True,  # every prediction is recorded
    "code": "predict",
    "resource": ["RiskAssessment"],
    "system": False,
    "type": True,
    "instance": False,
    "parameter": [
        _parameter("bundle", "Bundle", "1..1", "The patient's resources. No reference is fetched."),
        _parameter("model", "string", "1..1", "An id, NAME, NAME:VERSION or NAME@ALIAS."),
        _parameter("as_of", "dateTime", "0..1", "The day or instant that the prediction is for. Default: now."),
        _parameter("times", "decimal", "0..*", "For a Cox model: give the risk by then, in its unit of time."),
        _parameter("return", "RiskAssessment", "1..1", "Its probabilityDecimal is a percentage.", use="out"),
    ],
}

CAPABILITY_STATEMENT = {
    "resourceType": "CapabilityStatement",
    "name": "Pathwise",
    "status": "active",
    "date": LAST_CHANGED,
    "kind": "instance",
    "software": {"name": "Pathwise", "version": version("pathwise")},
    "implementation": {"description": "Predictions from Pathwise's models. It stores no FHIR resources."},
    "fhirVersion": "4.0.1",
    "format": ["json", FHIR_JSON],
    "rest": [
        {
            "mode": "server",
            "security": {"description": "Send an API key or a signed token as `Authorization: Bearer`."},
            "resource": [
                {"type": "RiskAssessment", "operation": [{"name": "predict", "definition": OPERATION}]},
                {"type": "OperationDefinition", "interaction": [{"code": "read"}]},
            ],
        }
    ],
}
