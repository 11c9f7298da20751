"""Age, sex, race and ethnicity, from the Patient and from US Core's extensions of it."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

from pathwise.errors import InvalidInputError, listed
from service.fhir.bindings import DAYS, FromAge, FromPatient, FromRace, FromSex, Value
from service.fhir.elements import Json, codes, part, parts, text
from service.fhir.entries import Entry
from service.fhir.findings import Finding, missing
from service.fhir.resources import Birth, validated
from service.fhir.times import Clock, Span, roughly

US_CORE = "http://hl7.org/fhir/us/core/StructureDefinition/"
# Later releases of US Core replaced the extension for sex with one of another name.
SEX_EXTENSIONS = {"us-core-birthsex": ("us-core-birthsex",), "us-core-sex": ("us-core-sex", "us-core-individual-sex")}
SEXES = {
    **dict.fromkeys(("F", "248152002"), "female"),
    **dict.fromkeys(("M", "248153007"), "male"),
    "OTH": "other",
}
NOT_KNOWN = {"unknown", "UNK", "ASKU", "asked-declined", "asked-unknown", "184115007"}


def from_patient(name: str, binding: FromPatient, patient: Entry | None, clock: Clock) -> Finding:
    if patient is None:
        raise missing(name, "the Patient resource")
    if isinstance(binding, FromSex):
        return Finding(_sex(name, binding, patient, clock), patient)
    if isinstance(binding, FromRace):
        return Finding(_race(name, binding, patient), patient)
    born = validated(Birth, patient.resource, patient).birth_date
    if born is None or len(born) != len("YYYY-MM-DD"):
        raise missing(name, "a Patient.birthDate with year, month and day")
    return Finding(age(name, binding, date.fromisoformat(born), clock.start.date()), patient)


def age(name: str, binding: FromAge, born: date, day: date) -> float:
    if born > day:
        detail = "Patient.birthDate is in the future, or after `as_of`. Correct one of them."
        raise InvalidInputError("invalid_value", detail, [name])
    exact = (day - born).days / DAYS[binding.unit]
    if not binding.whole:
        return exact
    months = 12 * (day.year - born.year) + day.month - born.month - (day.day < born.day)
    return {"a": months // 12, "mo": months}.get(binding.unit, math.floor(exact))


def _sex(name: str, binding: FromSex, patient: Entry, clock: Clock) -> Value:
    if binding.element == "gender":
        return _one_level(name, binding, {text(patient.resource.get("gender"))}, "Patient.gender")
    stated = set()
    for extension in _extensions(patient, *SEX_EXTENSIONS[binding.element]):
        inner = {text(each.get("url")): each for each in parts(extension.get("extension"))}
        period = part(inner.get("effectivePeriod", {}).get("valuePeriod"))
        if clock.span.overlaps(Span(roughly(period.get("start")).first, roughly(period.get("end")).last)):
            stated |= _codes(extension) | _codes(inner.get("value", {}))
    sexes = {"unknown" if code in NOT_KNOWN else SEXES.get(code, code) for code in stated}
    return _one_level(name, binding, sexes, f"the Patient's extension {binding.element}")


def _race(name: str, binding: FromRace, patient: Entry) -> Value:
    inner = [each for one in _extensions(patient, f"us-core-{binding.source}") for each in parts(one.get("extension"))]
    stated = {code for each in inner if each.get("url") == "ombCategory" for code in _codes(each)} - {""}
    stated = stated - NOT_KNOWN or stated
    if len({binding.values.get(code) for code in stated}) > 1 or (len(stated) > 1 and not stated & {*binding.values}):
        stated = {"multiple"}
    return _one_level(name, binding, stated, f"an ombCategory in the Patient's extension us-core-{binding.source}")


def _one_level(name: str, binding: FromSex | FromRace, stated: set[str], source: str) -> Value:
    values: Mapping[Any, Value] = binding.values
    stated = stated - {""}
    meanings = {values.get(code) for code in stated}
    if len(meanings) == 1 and (meaning := meanings.pop()) is not None:
        return meaning
    if not stated or (stated <= NOT_KNOWN and binding.if_missing == "impute"):
        raise missing(name, source)
    detail = f"{name!r} needs {source} to be exactly one of {listed(values)}. Bind the other values too."
    if "multiple" in stated:
        detail = f"The patient has several categories for {name!r}. Bind `multiple` to what the model calls that."
    raise InvalidInputError("unknown_level", detail, [name])


def _extensions(patient: Entry, *names: str) -> list[Json]:
    urls = [US_CORE + name for name in names]
    return [each for each in parts(patient.resource.get("extension")) if text(each.get("url")).split("|")[0] in urls]


def _codes(extension: Json) -> set[str]:
    stated = (extension.get("valueCode"), part(extension.get("valueCoding")).get("code"))
    return {*map(text, stated), *codes(extension.get("valueCodeableConcept"))}
