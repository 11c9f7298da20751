"""Whom a Bundle is about. References are compared as text, and none is fetched."""

import math
import re
from datetime import date
from typing import Any

from pathwise.errors import InvalidInputError
from service.fhir.bindings import DAYS, FromAge, FromSex
from service.fhir.resources import Identifier, Located, Observation, Patient

_SERVER = re.compile(r"(https?://.+/)[A-Z][A-Za-z]+/[A-Za-z0-9.-]+")
_PATIENT = re.compile(r"(https?://.+/)?Patient/[A-Za-z0-9.-]+|urn:.+")


def the_patient(patients: list[Located[Patient]]) -> Located[Patient] | None:
    """The Bundle's one Patient, if it has any. An identical copy, as a search can return, is allowed."""
    for other in patients[1:]:
        first = patients[0]
        if not first.resource.id or (other.resource, other.full_url) != (first.resource, first.full_url):
            raise _mixed(first.place, other.place)
    return patients[0] if patients else None


def the_subject(patient: Located[Patient] | None, observations: list[Located[Observation]]) -> dict[str, Any]:
    """A Reference to the one patient whom everything is about."""
    with_subject = [observation for observation in observations if observation.resource.subject is not None]
    if patient is not None:
        place, reference = patient.place, patient.reference
        names = {patient.full_url, patient.relative_url, *map(_identifier_name, patient.resource.identifier)} - {None}
    elif with_subject and (name := _subject_name(with_subject[0])):
        first = with_subject[0].resource.subject
        assert first is not None
        place, names = with_subject[0].place, {name}
        reference = {"reference": name} if first.reference else first.model_dump(exclude_none=True)
    else:
        raise InvalidInputError(
            "missing_patient", "The Bundle names no patient. Add the Patient, and refer to it from each `subject`."
        )
    if patient is not None and patient.relative_url:
        # A Patient that does not say which server it is from is taken to be from the first one that is named.
        servers = map(_server, [patient.full_url, *(observation.full_url for observation in with_subject)])
        names.add(next(filter(None, servers), "") + patient.relative_url)
    for observation in with_subject:
        if _subject_name(observation) not in names:
            raise _mixed(place, observation.place)
    return reference


def _subject_name(observation: Located[Observation]) -> str | None:
    """`Patient/1` means the one on the Observation's own server, if the entry says which that is."""
    subject = observation.resource.subject
    if subject is None or subject.type not in (None, "Patient"):
        return None
    if subject.reference is None:
        return _identifier_name(subject.identifier) if subject.identifier else None
    url = subject.reference.partition("/_history/")[0]
    if not _PATIENT.fullmatch(url):
        return None
    return _server(observation.full_url) + url if url.startswith("Patient/") else url


def _identifier_name(identifier: Identifier) -> str | None:
    return f"{identifier.system} {identifier.value}" if identifier.system and identifier.value else None


def _server(full_url: str | None) -> str:
    match = _SERVER.fullmatch(full_url or "")
    return match[1] if match else ""


def _mixed(one: str, other: str) -> InvalidInputError:
    return InvalidInputError(
        "mixed_patients", f"{one} and {other} do not refer to the same patient. Send one patient in each Bundle."
    )


def age(name: str, binding: FromAge, patient: Patient, today: date) -> float:
    if patient.birth_date is None or len(patient.birth_date) != len("YYYY-MM-DD"):
        raise InvalidInputError(
            "missing_input", f"{name!r} needs a Patient.birthDate with year, month and day.", [name]
        )
    born = date.fromisoformat(patient.birth_date)
    if born > today:
        raise InvalidInputError("invalid_value", "Patient.birthDate is in the future. Correct it.", [name])
    exact = (today - born).days / DAYS[binding.unit]
    if not binding.whole:
        return exact
    months = 12 * (today.year - born.year) + today.month - born.month - (today.day < born.day)
    return {"a": months // 12, "mo": months}.get(binding.unit, math.floor(exact))


def sex(name: str, binding: FromSex, patient: Patient) -> str | float:
    if patient.gender is None:
        raise InvalidInputError("missing_input", f"{name!r} needs Patient.gender.", [name])
    for gender, value in binding.values.items():
        if gender == patient.gender:
            return value
    detail = f"{name!r} is bound only for a Patient.gender of {' or '.join(binding.values)}."
    raise InvalidInputError("unknown_level", detail, [name])
