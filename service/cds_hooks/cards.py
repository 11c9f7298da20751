"""Writes a prediction as a card, and a service as discovery lists it."""

import re
from collections.abc import Iterator
from typing import Any

from pathwise.errors import InvalidInputError, ranked
from pathwise.reports import wording
from service.cds_hooks.prefetch import queries
from service.cds_hooks.services import UNIT_NAMES, Service
from service.fhir.bindings import FromAge, FromObservation, FromPresence
from service.serving.predictions import Answer

HOOK = "patient-view"
LONGEST_SUMMARY = 139
MOST_REASONS = 3
SEVERITY_WORDS = {"serious": "Serious warning", "caution": "Caution", "note": "Note"}
OVERRIDE_SYSTEM = "urn:pathwise:override-reason"
OVERRIDE_REASONS = {
    "already-known": "Already known and being managed",
    "wrong-inputs": "The values are wrong or out of date",
    "not-applicable": "The model does not apply to this patient",
    "disagree": "My assessment differs",
}
WORD_JOINER = "\u2060"


def discovery_entry(service: Service) -> dict[str, Any]:
    settings = service.settings
    shown = f"Shows a card if the predicted risk{service.within} is at least {_threshold(service)}."
    return {
        "hook": HOOK,
        "id": service.id,
        "title": _one_line(service.title),
        "description": settings.description or f"{shown} It is predicted by the Pathwise model {settings.model}.",
        "prefetch": {query.key: query.template for query in queries(service)},
        "usageRequirements": "Answer every prefetch template. This service never calls the FHIR server.",
    }


def risk_of(answer: Answer) -> float:
    (record,) = answer.records
    risk: float | None = record["risk"][0] if "risk" in record else record["probability"]
    if risk is None:
        raise InvalidInputError("invalid_value", "The risk cannot be stated. Check the values and their units.")
    return risk


def card(service: Service, answer: Answer, given: dict[str, Any], uuid: str) -> dict[str, Any]:
    (record,), model = answer.records, answer.model
    warnings = ranked(record["warnings"])
    # An EHR may fold the detail away, so what bears on trust is also in the summary.
    doubts = {
        "serious warning": any(each.severity == "serious" for each in warnings),
        "inputs imputed": any(each.code == "imputed" for each in warnings),
        "unusual inputs": any(each.code == "out_of_range" for each in warnings),
    }
    flags = ", ".join(words for words, holds in doubts.items() if holds)
    verdict = f": {wording.risk(risk_of(answer))}{service.within}" + (f" ({flags})" if flags else "")
    blocks = [
        *(
            f"**{SEVERITY_WORDS[each.severity]}:** {as_text(each.message)}"
            for each in warnings
            if each.severity != "note"
        ),
        *_reasons(service, record["contributions"], given),
        *(f"{SEVERITY_WORDS['note']}: {as_text(each.message)}" for each in warnings if each.severity == "note"),
        f"Shown at a risk of {_threshold(service)} or more. "
        f"Model {as_text(model.name)}, version {model.version}, id {model.id}.",
    ]
    return {
        "uuid": uuid,
        "summary": _shortened(_one_line(service.title), LONGEST_SUMMARY - len(verdict)) + verdict,
        "detail": "\n\n".join(blocks),
        "indicator": service.settings.indicator,
        "source": {"label": f"Pathwise model {model.name}, version {model.version}"},
        "overrideReasons": [
            {"system": OVERRIDE_SYSTEM, "code": code, "display": words} for code, words in OVERRIDE_REASONS.items()
        ],
        "extension": {"pathwise": {"risk": risk_of(answer), "model": vars(model), "request_id": answer.request_id}},
    }


def _reasons(service: Service, contributions: dict[str, float], given: dict[str, Any]) -> Iterator[str]:
    model = service.served.model
    largest = sorted(
        (name for name, share in contributions.items() if share), key=lambda name: -abs(contributions[name])
    )
    lines = [
        f"- **{as_text(name)}** {_value(service, name, given)}{'raises' if contributions[name] > 0 else 'lowers'} it"
        for name in largest[:MOST_REASONS]
    ]
    if lines:
        reference = "the published equation's reference values" if model.defined else "the average training patient"
        yield f"What moves the {'hazard' if model.other_predictors else 'risk'} most, against {reference}:"
        yield "\n".join(lines)


def _value(service: Service, name: str, given: dict[str, Any]) -> str:
    binding, value = service.bindings.inputs.get(name), given.get(name)
    if binding is None:  # an interaction
        return ""
    if value is None:
        return "(imputed) "
    if isinstance(binding, FromPresence):
        return "(present) " if value == binding.values["present"] else "(absent) "
    unit = binding.unit if isinstance(binding, FromObservation | FromAge) else None
    unit = f"{UNIT_NAMES[binding.unit]}s" if isinstance(binding, FromAge) else unit
    shown = value if isinstance(value, str) else wording.number(value, 4)
    return f"({as_text(shown if unit in (None, '1') else f'{shown} {unit}')}) "


def _threshold(service: Service) -> str:
    return f"{100 * service.settings.threshold:.6g}%"


def as_text(text: str) -> str:
    """Markdown that shows `text` as it is, anywhere but at the start of a line."""
    escaped = re.sub(r"[\\`*_\[\]<>&~|$]", r"\\\g<0>", _one_line(text))
    # GitHub's flavour links bare addresses, and a backslash does not stop every renderer.
    return re.sub(r"(?i)(?<=@)|(?<=:)(?=//)|(?<=www)(?=\.)", WORD_JOINER, escaped)


def _one_line(text: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in text).split()) or "?"


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}"
