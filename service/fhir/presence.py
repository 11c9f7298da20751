"""Whether the patient has a condition, takes a medication, or has had a procedure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pathwise.errors import Notice
from service.fhir.bindings import FromPresence
from service.fhir.elements import Json, codes, part, parts, text, tokens
from service.fhir.entries import Entries, Entry
from service.fhir.findings import Finding, missing
from service.fhir.patients import Subject
from service.fhir.resources import require_usable
from service.fhir.times import DAY, UNKNOWN, Clock, Span, roughly

KINDS = {
    "condition": ("Condition",),
    "medication": ("MedicationRequest", "MedicationStatement", "MedicationAdministration"),
    "procedure": ("Procedure",),
}

# "doubtful" is left out with a note. "unknown" leaves the input missing, unless another resource settles it.
State = Literal["ongoing", "ended", "never", "doubtful", "unknown"]
_MEDICATION_STATES: dict[str, State] = {
    **dict.fromkeys(("active", "in-progress"), "ongoing"),
    **dict.fromkeys(("completed", "stopped", "on-hold"), "ended"),
    **dict.fromkeys(("draft", "intended", "not-taken", "not-done"), "never"),
}
_PROCEDURE_STATES: dict[str, State] = {
    **dict.fromkeys(("completed", "in-progress"), "ongoing"),
    **dict.fromkeys(("stopped", "on-hold"), "doubtful"),
    **dict.fromkeys(("preparation", "not-done"), "never"),
}


@dataclass(frozen=True)
class Episode:
    state: State
    start: object = None
    end: object = None


def find_presence(name: str, binding: FromPresence, entries: Entries, subject: Subject, clock: Clock) -> Finding:
    exact = {token for token in binding.codes if not token.endswith("*")}
    prefixes = tuple(token[:-1] for token in binding.codes if token.endswith("*"))
    systems = tuple(token.partition("|")[0] + "|" for token in binding.codes)
    unsettled, doubtful, sent, foreign = None, None, 0, 0
    seen: set[Entry] = set()
    for entry in (entry for kind in KINDS[binding.source] for entry in entries.current(kind)):
        if entry in seen or subject.whose(entry) == "no patient":
            continue
        stated, medication = _coded_as(entry, entries)
        sent, foreign = sent + 1, foreign + (not any(token.startswith(systems) for token in stated or ()))
        if stated is not None and not any(token in exact or token.startswith(prefixes) for token in stated):
            continue
        seen.update(entries.versions(entry))
        episodes = [*map(_episode, entries.versions(entry))]
        verdicts = {_counts(episode, binding, clock) for episode in episodes}
        if verdicts == {False}:
            continue
        require_usable(entry, medication)
        subject.require_own(entry, name)
        if all(each.state == "doubtful" for each in episodes):
            doubtful = entry
        elif stated is None:
            unsettled = f"the Medication that {entry.place} refers to. Include it in the Bundle"
        elif verdicts == {True} and all(each.state != "doubtful" for each in episodes):
            return Finding(binding.values["present"], entry, text(_episode(entry).start) or None)
        else:
            unsettled = f"a status and dates in {entry.place} that show whether it counts at that time"
    if unsettled:
        raise missing(name, unsettled)
    return Finding(binding.values["absent"], None, notes=[*_notes(name, binding, sent, foreign, doubtful)])


def _coded_as(entry: Entry, entries: Entries) -> tuple[set[str] | None, Json]:
    """Its codes, and its Medication if it has one. The codes are None if that is not in the Bundle."""
    resource = entry.resource
    if resource.get("medicationReference") is None:
        return tokens(resource.get("code") or resource.get("medicationCodeableConcept")), {}
    if (medication := entries.resolve(resource["medicationReference"], entry)[1]) is None:
        return None, {}
    ingredients = [each.get("itemCodeableConcept") for each in parts(medication.resource.get("ingredient"))]
    return tokens([medication.resource.get("code"), *ingredients]), medication.resource


def _episode(entry: Entry) -> Episode:
    resource, status = entry.resource, text(entry.resource.get("status"))
    if entry.kind == "Condition":
        return _condition(resource)
    if entry.kind == "Procedure":
        return Episode(_PROCEDURE_STATES.get(status, "unknown"), _time(resource, "performed", "start"))
    state = _MEDICATION_STATES.get(status, "unknown")
    if entry.kind == "MedicationRequest":
        if resource.get("doNotPerform") or resource.get("intent") in ("proposal", "option"):
            return Episode("never")
        timings = (part(dosage.get("timing")) for dosage in parts(resource.get("dosageInstruction")))
        periods = [part(part(timing.get("repeat")).get("boundsPeriod")) for timing in timings] or [{}]
        return Episode(state, periods[0].get("start") or resource.get("authoredOn"), periods[-1].get("end"))
    given_once = entry.kind == "MedicationAdministration" and state == "ended"
    end = _time(resource, "effective", "end") if given_once else part(resource.get("effectivePeriod")).get("end")
    return Episode(state, _time(resource, "effective", "start") or resource.get("dateAsserted"), end)


def _condition(resource: Json) -> Episode:
    start = _time(resource, "onset", "start") or resource.get("recordedDate")
    status, end = codes(resource.get("clinicalStatus")), _time(resource, "abatement", "end")
    if codes(resource.get("verificationStatus")) & {"unconfirmed", "provisional", "differential"}:
        return Episode("doubtful", start, end)
    if status & {"active", "recurrence", "relapse"}:
        return Episode("ongoing", start)
    abated = any(value for key, value in resource.items() if key.startswith("abatement"))
    if abated or status & {"inactive", "remission", "resolved"}:
        return Episode("ended", start, end)
    return Episode("unknown" if resource.get("clinicalStatus") else "ongoing", start)


def _time(resource: Json, element: str, edge: str) -> object:
    period = part(resource.get(f"{element}Period"))
    return resource.get(f"{element}DateTime") or period.get(edge) or (edge == "start" and period.get("end")) or None


def _counts(episode: Episode, binding: FromPresence, clock: Clock) -> bool | None:
    """None if the resource does not show it."""
    start, window = roughly(episode.start), clock.window(binding.max_age_days)
    if clock.as_of is None:
        window = Span(window.first, math.inf if start == UNKNOWN else clock.span.last + DAY)
        start = Span(start.first, min(start.last, window.last)) if start.first <= window.last else start
    if episode.state == "never" or not start.overlaps(window):
        return False
    holds = True if binding.ever else _has_not_ended(episode, clock)
    if holds and (episode.state == "unknown" or not start.within(window)):
        return None
    return holds


def _has_not_ended(episode: Episode, clock: Clock) -> bool | None:
    if episode.state == "ended" and clock.as_of is None:
        return False
    if episode.end is None:
        return None if episode.state == "ended" else True
    end = roughly(episode.end)
    if end.last < clock.span.first:
        return False
    return True if end.first + DAY > clock.span.last or end.first >= clock.span.first else None


def _notes(name: str, binding: FromPresence, sent: int, foreign: int, doubtful: Entry | None) -> Iterator[Notice]:
    source = binding.source
    why = f"none of the Bundle's {sent} {source} records counts" if sent else f"the Bundle has no {source} at all"
    message = f"{name!r} is read as absent, since {why}. That holds only if all of the patient's {source}s were sent."
    if foreign:
        message += f" Of those sent, {foreign} could not be compared, having no code in a system of the binding."
    yield Notice("read_as_absent", message, (name,))
    if doubtful:
        message = f"{doubtful.place} would make {name!r} present, but it is not confirmed or not completed."
        yield Notice("value_passed_over", message, (name,))
