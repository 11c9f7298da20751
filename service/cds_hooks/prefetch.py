"""What an EHR is asked to send with a call, and the reading of what it sent."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from urllib.parse import quote

from pathwise.errors import InvalidInputError, PreconditionError, listed
from service.cds_hooks.services import Service
from service.fhir.bindings import Binding, FromObservation, FromPresence
from service.fhir.elements import part, parts
from service.fhir.entries import Entries
from service.fhir.presence import KINDS
from service.fhir.reading import Case, MissingInputError, read_case

PATIENT_ID = "{{context.patientId}}"


@dataclass(frozen=True)
class Query:
    key: str
    template: str
    inputs: tuple[str, ...] = ()


PATIENT = Query("patient", f"Patient/{PATIENT_ID}")  # always, since it tells of a death or a merged record


def queries(service: Service) -> list[Query]:
    """Inputs that need the same search share one."""
    found = {PATIENT.template: PATIENT}
    for name, binding in service.bindings.inputs.items():
        for query in _searches(name, binding, service.settings.search_codes.get(name)):
            known = found.get(query.template, query)
            found[query.template] = replace(known, inputs=(*known.inputs, name))
    return list(found.values())


def _searches(name: str, binding: Binding, search_codes: list[str] | None) -> Iterator[Query]:
    if isinstance(binding, FromObservation):
        # `combo-code` also finds a component, as of a blood pressure. No `_count`: the newest may not be final.
        parameter, codes = ("code", search_codes) if search_codes else ("combo-code", binding.codes)
        template = f"Observation?patient={PATIENT_ID}&{parameter}={','.join(map(_token, codes))}&_sort=-date"
        # An EHR may keep templates. The key changes with the search, so an outdated one is noticed.
        words = re.findall(r"[a-z0-9]+", name.lower()[:40]) or ["observation"]
        yield Query("-".join([*words, hashlib.sha256(template.encode()).hexdigest()[:6]]), template)
    elif isinstance(binding, FromPresence):
        # Not narrowed by code: a search has no prefixes, and misses a medication that is given by reference.
        for kind in KINDS[binding.source]:
            included = f"&_include={kind}:medication" * (binding.source == "medication")
            yield Query(f"{kind[0].lower()}{kind[1:]}s", f"{kind}?patient={PATIENT_ID}{included}")


def _token(code: str) -> str:
    return quote(re.sub(r"[\\,$]", r"\\\g<0>", code), safe=":/|")


def read_prefetch(service: Service, prefetch: Mapping[str, Any], patient_id: str, now: datetime) -> Case:
    """Null says that the EHR found nothing. A key that it left out, or that failed, says nothing at all."""
    asked = queries(service)
    if unanswered := [query for query in asked if not _is_answered(query, prefetch)]:
        raise _incomplete(unanswered, "are absent, failed, or hold another kind of resource than was asked for")
    if prefetch[PATIENT.key].get("id") != patient_id:
        detail = "The prefetched Patient's id is not `context.patientId`. Send the resources of the patient in view."
        raise InvalidInputError("mixed_patients", detail)
    sent = [query for query in asked if prefetch[query.key] is not None]
    bundle = {"resourceType": "Bundle", "entry": [{"resource": prefetch[query.key]} for query in sent]}

    def with_keys(message: str) -> str:
        return re.sub(r"Bundle\.entry\[(\d+)\](\.resource)?", lambda at: f"prefetch.{sent[int(at[1])].key}", message)

    try:
        case = read_case(bundle, service.bindings, service.served.model, now)
    except InvalidInputError as error:
        kind = PreconditionError if isinstance(error, MissingInputError) else InvalidInputError
        raise kind(error.code, with_keys(error.detail), error.columns) from None
    partial = [query for query in sent if query is not PATIENT and Entries(prefetch[query.key]).gaps]
    if unsettled := [query for query in partial if not all(_is_settled(service, case, name) for name in query.inputs)]:
        raise _incomplete(unsettled, "hold only part of what the search found, and the rest could change the risk")
    return replace(case, notes=tuple(replace(note, message=with_keys(note.message)) for note in case.notes))


def _is_answered(query: Query, prefetch: Mapping[str, Any]) -> bool:
    if query.key not in prefetch:
        return False
    resource = part(prefetch[query.key])
    if query is PATIENT:
        return resource.get("resourceType") == "Patient"
    if prefetch[query.key] is None:
        return True
    outcomes = (part(entry.get("resource")) for entry in parts(resource.get("entry")))
    issues = (
        issue
        for each in outcomes
        if each.get("resourceType") == "OperationOutcome"
        for issue in parts(each.get("issue"))
    )
    return resource.get("resourceType") == "Bundle" and all(
        each.get("severity") not in ("error", "fatal") for each in issues
    )


def _is_settled(service: Service, case: Case, name: str) -> bool:
    """Whether the first page is enough: it shows a diagnosis, or the newest value, since searches are sorted."""
    binding, value = service.bindings.inputs[name], case.record.get(name)
    if isinstance(binding, FromPresence):
        return value == binding.values["present"]
    return isinstance(binding, FromObservation) and binding.pick == "newest" and value is not None


def _incomplete(lacking: list[Query], fault: str) -> PreconditionError:
    return PreconditionError(
        "prefetch_incomplete",
        f"The prefetch keys {listed(query.key for query in lacking)} {fault}. Pathwise never fetches from the EHR, so "
        "answer in full each template that GET /cds-services lists, with null for a search that finds nothing.",
        list(dict.fromkeys(name for query in lacking for name in query.inputs)),
    )
