"""Turns a Bundle into one record for the scorer."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pathwise.errors import InvalidInputError, Notice
from pathwise.models.format.scoring import ScoringModel
from service.fhir import patients
from service.fhir.bindings import Binding, Bindings, FromAge, FromObservation, FromSex
from service.fhir.observations import Observations, refuse_modifiers
from service.fhir.resources import Bundle, Observation, Patient

MOST_INPUTS_NAMED = 8


class MissingInputError(InvalidInputError):
    """The resources lack an input, and nothing else is wrong with them."""


@dataclass(frozen=True)
class Case:
    subject: dict[str, Any]
    record: dict[str, Any]
    basis: list[dict[str, Any]]  # References to the resources that were used
    notes: tuple[Notice, ...] = ()


def read_case(document: Any, bindings: Bindings, model: ScoringModel, now: datetime) -> Case:
    bundle = Bundle.model_validate(document)
    patient, placed = patients.the_patient(bundle.all(Patient)), bundle.all(Observation)
    subject = patients.the_subject(patient, placed)
    observations = Observations(placed)
    required = {item.name for item in model.inputs}
    record: dict[str, Any] = {"id": subject.get("reference")}
    basis: dict[int, dict[str, Any]] = {}
    missing: dict[str, Binding] = {}
    for name, binding in bindings.inputs.items():
        if isinstance(binding, FromObservation) and observations.has(binding):
            record[name], used = observations.newest(name, binding, now.timestamp())
            basis[used.index] = used.reference
        elif isinstance(binding, FromAge | FromSex) and patient is not None:
            refuse_modifiers(patient.place, patient.resource)
            if isinstance(binding, FromAge):
                record[name] = patients.age(name, binding, patient.resource, now.date())
            else:
                record[name] = patients.sex(name, binding, patient.resource)
            basis[patient.index] = patient.reference
        elif name in required:
            missing[name] = binding
    if missing:
        raise _missing(missing)
    return Case(subject, record, [basis[index] for index in sorted(basis)])


def _missing(missing: dict[str, Binding]) -> MissingInputError:
    needs = [
        f"{name!r} needs a final, amended or corrected Observation with a value, coded {' or '.join(binding.codes)}."
        if isinstance(binding, FromObservation)
        else f"{name!r} needs the Patient resource."
        for name, binding in list(missing.items())[:MOST_INPUTS_NAMED]
    ]
    return MissingInputError(
        "missing_input", f"The Bundle lacks {len(missing)} of the model's inputs. {' '.join(needs)}", list(missing)
    )
