"""Turns a Bundle into one record for the scorer."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pathwise.errors import InvalidInputError, Notice
from pathwise.models.format.scoring import ScoringModel
from service.fhir.bindings import Binding, Bindings, FromObservation, FromPresence
from service.fhir.demographics import from_patient
from service.fhir.entries import Entries
from service.fhir.findings import Finding, MissingInputError, PassedOverError
from service.fhir.observations import Search, by_token
from service.fhir.patients import Subject
from service.fhir.presence import KINDS, find_presence
from service.fhir.times import Clock

__all__ = ["Case", "MissingInputError", "Reading", "read_case"]

MOST_INPUTS_NAMED = 8
MOST_GAPS_NAMED = 3


@dataclass(frozen=True)
class Case:
    subject: dict[str, Any]
    record: dict[str, Any]
    basis: list[dict[str, Any]]  # References to the resources that were used
    notes: tuple[Notice, ...] = ()


def read_case(document: Any, bindings: Bindings, model: ScoringModel, now: datetime, as_of: str | None = None) -> Case:
    """Raises `MissingInputError` if inputs are lacking, and `InvalidInputError` for any other refusal."""
    return Reading(document, bindings, Clock.of(now, as_of)).case(model)


class Reading:
    """What a Bundle holds for each input, or why it holds nothing that can be used."""

    def __init__(self, document: Any, bindings: Bindings, clock: Clock) -> None:
        self._bindings, self._clock = bindings.inputs, clock
        every = self._bindings.values()
        self._entries = Entries(document)
        kinds = [kind for each in every if isinstance(each, FromPresence) for kind in KINDS[each.source]]
        self.subject = Subject(self._entries, kinds)
        tokens = [token for each in every if isinstance(each, FromObservation) for token in each.codes]
        self._measurements = by_token(self._entries, tokens)
        self.found: dict[str, Finding] = {}
        self.refused: dict[str, InvalidInputError] = {}
        for name, binding in self._bindings.items():
            try:
                self.found[name] = self._find(name, binding)
            except InvalidInputError as refusal:
                self.refused[name] = refusal.with_traceback(None)  # whose frames would keep the Bundle in memory

    def is_imputed(self, name: str) -> bool:
        return isinstance(self.refused.get(name), MissingInputError) and self._bindings[name].if_missing == "impute"

    def notes(self) -> list[Notice]:
        notes = [*self.subject.notes(), *(note for finding in self.found.values() for note in finding.notes)]
        for name, refusal in self.refused.items():
            if isinstance(refusal, PassedOverError) and self.is_imputed(name):
                notes.append(Notice("value_passed_over", refusal.detail, (name,)))
        if gaps := self._entries.gaps:
            signs = "; ".join(gaps[:MOST_GAPS_NAMED])
            notes.insert(0, Notice("incomplete_bundle", f"A newer value or a diagnosis may be missing: {signs}."))
        if self._clock.as_of:
            notes.append(Notice("as_of", f"This is the risk as of {self._clock.as_of}, from what was dated by then."))
        return notes

    def case(self, model: ScoringModel) -> Case:
        self.subject.require_scorable(self._clock)
        # An optional input serves only the range of stability, so nothing about it refuses a prediction.
        required = {item.name for item in model.inputs}
        refused = {name: why for name, why in self.refused.items() if name in required and not self.is_imputed(name)}
        for refusal in refused.values():
            if not isinstance(refusal, MissingInputError):
                raise InvalidInputError(refusal.code, refusal.detail, refusal.columns)
        if refused:
            needs = " ".join(refusal.detail for refusal in list(refused.values())[:MOST_INPUTS_NAMED])
            detail = f"The Bundle lacks {len(refused)} of the model's inputs. {needs}"
            raise MissingInputError("missing_input", detail, list(refused))
        record: dict[str, Any] = {"id": self.subject.id} | dict.fromkeys(required & self.refused.keys())
        record |= {name: finding.value for name, finding in self.found.items()}
        used = sorted({each.entry for each in self.found.values() if each.entry}, key=lambda entry: entry.path)
        return Case(self.subject.reference, record, [entry.reference for entry in used], tuple(self.notes()))

    def _find(self, name: str, binding: Binding) -> Finding:
        if isinstance(binding, FromObservation):
            return Search(name, binding, self._entries, self.subject, self._clock).among(self._measurements)
        if isinstance(binding, FromPresence):
            return find_presence(name, binding, self._entries, self.subject, self._clock)
        return from_patient(name, binding, self.subject.patient, self._clock)
