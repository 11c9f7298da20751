"""Refusals as OperationOutcome resources."""

from typing import Any

from pathwise.errors import PathwiseError

FHIR_JSON = "application/fhir+json"
ERROR_CODE_SYSTEM = "urn:pathwise:error"

# From FHIR's IssueType value set.
ISSUE_TYPES_BY_STATUS = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    406: "not-supported",
    410: "deleted",
    413: "too-long",
    429: "throttled",
    500: "exception",
    503: "transient",
}
ISSUE_TYPES_BY_CODE = {
    "invalid_json": "structure",
    "missing_input": "required",
    "missing_patient": "required",
    "unit_mismatch": "value",
    "value_with_comparator": "value",
    "invalid_value": "value",
    "unknown_level": "code-invalid",
    "outside_domain": "value",
    "mixed_patients": "business-rule",
    "patient_deceased": "business-rule",
    "patient_replaced": "business-rule",
    "ambiguous_observations": "multiple-matches",
    "unknown_modifier": "extension",
}


def operation_outcome(status: int, refusal: PathwiseError) -> dict[str, Any]:
    issue = {
        "severity": "error",
        "code": ISSUE_TYPES_BY_STATUS.get(status) or ISSUE_TYPES_BY_CODE.get(refusal.code, "invalid"),
        "details": {"coding": [{"system": ERROR_CODE_SYSTEM, "code": refusal.code}], "text": refusal.detail},
    }
    return {"resourceType": "OperationOutcome", "issue": [issue]}
