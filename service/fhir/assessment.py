"""Writes an answer as a RiskAssessment."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from pathwise.errors import InvalidInputError
from pathwise.models.format.scoring import ScoringModel
from pathwise.reports.wording import reference_patient
from service.fhir.bindings import DAYS, Bindings
from service.fhir.reading import Case
from service.serving.predictions import Answer

MODEL_SYSTEM = "urn:pathwise:model"
MODEL_ID_SYSTEM = "urn:pathwise:model-id"
REQUEST_SYSTEM = "urn:pathwise:request"
LONGEST_DAYS = 200 * DAYS["a"]


def periods(times: Sequence[float], bindings: Bindings, start: datetime) -> list[dict[str, str]]:
    """From `start` until each time. `whenRange` would not do: in FHIR it is a range of the patient's age."""
    if bindings.time_unit is None:
        return []
    days = [time * DAYS[bindings.time_unit] for time in times]
    if max(days, default=0) > LONGEST_DAYS:
        detail = f"`times` reach past 200 years. Give them in the model's unit, which is {bindings.time_unit!r}."
        raise InvalidInputError("invalid_request", detail)
    return [{"start": _instant(start), "end": _instant(start + timedelta(days=length))} for length in days]


def risk_assessment(
    answer: Answer, case: Case, model: ScoringModel, bindings: Bindings, spans: list[dict[str, str]], now: datetime
) -> dict[str, Any]:
    (record,) = answer.records
    version = f"{answer.model.name}:{answer.model.version}"
    notes = [f"{warning['code']}: {warning['message']}" for warning in record["warnings"]]
    assessment = {
        "resourceType": "RiskAssessment",
        "identifier": [{"system": REQUEST_SYSTEM, "value": answer.request_id}],
        "status": "final",
        "method": {
            "coding": [{"system": MODEL_SYSTEM, "code": version}, {"system": MODEL_ID_SYSTEM, "code": answer.model.id}],
            "text": f"Pathwise model {answer.model.name}, version {answer.model.version} ({model.method})",
        },
        "subject": case.subject,
        "occurrenceDateTime": _instant(now),
        "basis": case.basis,
        "prediction": [{"outcome": _outcome(model, bindings), **risk} for risk in _risks(record, model, spans)],
        "note": [{"text": note} for note in notes],
    }
    return {name: value for name, value in assessment.items() if value}  # FHIR forbids empty arrays


def _outcome(model: ScoringModel, bindings: Bindings) -> dict[str, Any]:
    column = model.spec.outcome.column
    outcome: dict[str, Any] = {"text": f"{column} = {model.classes.labels[1]}" if model.classes else column}
    if bindings.outcome is not None:
        system, code = bindings.outcome.split("|")
        outcome["coding"] = [{"system": system, "code": code}]
    return outcome


def _risks(record: dict[str, Any], model: ScoringModel, spans: list[dict[str, str]]) -> list[dict[str, Any]]:
    """In R4 `probabilityDecimal` is a percentage."""
    if model.family.has_threshold:
        rationale = f"Classed as {record['label']} at a threshold of {100 * (model.threshold or 0):.4g}%."
        return [{"probabilityDecimal": 100 * record["probability"], "rationale": rationale}]
    if record["relative_risk"] is None:
        raise InvalidInputError("invalid_value", "The risk is too large to state. Check the values and their units.")
    relative = {
        "relativeRisk": record["relative_risk"],
        "rationale": f"relativeRisk is the hazard ratio against {reference_patient(model)}.",
    }
    by_time = zip(record.get("risk") or (), spans, strict=True)
    absolute = [{"probabilityDecimal": 100 * risk, "whenPeriod": span} for risk, span in by_time]
    return [{**risk, **relative} for risk in absolute] or [relative]


def _instant(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds")
