"""Turns FHIR bindings into the fields of a form, and back. Fields are named by number, since a name can be anything."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from pathwise.errors import InvalidInputError
from pathwise.preprocessing.inputs import Input
from pathwise.tables.names import Levels
from service.fhir.bindings import Binding, FromAge, FromObservation, FromPresence, FromSex, Value
from service.http.problems import refusal_of
from service.web.controls import as_number

SOURCES = {
    "": "Not bound",
    "observation": "An observation",
    "condition": "A condition: present or absent",
    "medication": "A medication: present or absent",
    "procedure": "A procedure: present or absent",
    "age": "Age",
    "sex": "Sex",
    "race": "Race (US Core)",
    "ethnicity": "Ethnicity (US Core)",
}
_UNSTATED = {"multiple": "Several of these", "UNK": "Unknown", "ASKU": "Asked but unknown"}
_PRESENCE = {"present": "Present", "absent": "Absent"}
# For each source with a fixed list of answers, their keys in `values` and their labels.
ANSWERS = {
    **dict.fromkeys(("condition", "medication", "procedure"), _PRESENCE),
    "sex": {"female": "Female", "male": "Male", "other": "Other", "unknown": "Unknown"},
    "race": {
        "1002-5": "American Indian or Alaska Native",
        "2028-9": "Asian",
        "2054-5": "Black or African American",
        "2076-8": "Native Hawaiian or Other Pacific Islander",
        "2106-3": "White",
        "2131-1": "Other race",
        **_UNSTATED,
    },
    "ethnicity": {"2135-2": "Hispanic or Latino", "2186-5": "Not Hispanic or Latino", **_UNSTATED},
}
SYSTEMS = {
    "loinc": "http://loinc.org",
    "snomed": "http://snomed.info/sct",
    "rxnorm": "http://www.nlm.nih.gov/research/umls/rxnorm",
    "icd-10": "http://hl7.org/fhir/sid/icd-10",
    "icd-10-cm": "http://hl7.org/fhir/sid/icd-10-cm",
    "atc": "http://www.whocc.no/atc",
    "cpt": "http://www.ama-assn.org/go/cpt",
}
_SHORT_NAMES = {system: name for name, system in SYSTEMS.items()}
# pydantic's own messages would quote a pattern.
CURES = {
    "codes": "Give at least one code, each on a line of its own as system|code, such as loinc|2345-7.",
    "unit": "Give the unit as a UCUM code with no spaces, such as mg/dL.",
    "conversions": "Write each other unit as its UCUM code and a factor above 0, such as mmol/L = 18.016.",
    "unit_texts": "Write each unit text with the UCUM code that it stands for, such as MG/DL = mg/dL.",
    "values": "Say what the model calls each answer. A coded value is written as system|code = level.",
}
_BINDING: TypeAdapter[Binding] = TypeAdapter(Annotated[Binding, Field(discriminator="source")])


@dataclass(frozen=True)
class InputForm:
    """The fields of one input."""

    input: Input
    prefix: str
    fields: Mapping[str, str]

    def __getitem__(self, name: str) -> str:
        return self.fields.get(self.prefix + name, "").strip()

    def answers(self, source: str) -> dict[str, str]:
        """The usual ones, and any other that the stored binding has."""
        start = f"{self.prefix}{answer_group(source)}."
        sent = [name.removeprefix(start) for name in self.fields if name.startswith(start)]
        return ANSWERS[source] | {key: key for key in sent if key not in ANSWERS[source]}

    def binding(self) -> Binding | None:
        if not self["source"]:
            return None
        try:
            return _BINDING.validate_python({name: value for name, value in self._options() if value not in ("", {})})
        except ValidationError as error:
            fault = error.errors()[0]
            detail = CURES.get(str((*fault["loc"], "", "")[1])) or refusal_of(error)[1].detail
            raise InvalidInputError("invalid_bindings", f"{self.input.name}: {detail}", [self.input.name]) from None

    def _options(self) -> Iterator[tuple[str, Any]]:
        source = self["source"]
        yield from {"source": source, "if_missing": "impute" if self["impute"] else ""}.items()
        if source in ANSWERS:
            stated = {key: self[f"{answer_group(source)}.{key}"] for key in self.answers(source)}
            yield "values", {key: self._value(text) for key, text in stated.items() if text}
        if source == "observation" or answer_group(source) == "presence":
            yield "codes", [_token(line) for line in self._lines("codes")]
            yield "max_age_days", as_number(self["max_age_days"])
        if source == "observation":
            yield from {"unit": self["unit"], "pick": self["pick"], "unit_texts": self._pairs("unit_texts")}.items()
            yield "min_age_days", as_number(self["min_age_days"])
            yield "values", {_token(code): self._value(text) for code, text in self._pairs("values").items()}
            yield "conversions", {unit: _conversion(text) for unit, text in self._pairs("conversions").items()}
        elif source in ("condition", "medication"):
            yield "ever", bool(self["ever"])
        elif source == "age":
            yield from {"unit": self["age_unit"], "whole": not self["fraction"]}.items()
        elif source == "sex":
            yield "element", self["element"]

    def _value(self, text: str) -> Value:
        return text if self.input.levels else as_number(text)

    def _lines(self, name: str) -> list[str]:
        return [line.strip() for line in self[name].splitlines() if line.strip()]

    def _pairs(self, name: str) -> dict[str, str]:
        """A level may itself hold an equals sign, as `<=20` does."""
        pairs = (line.partition(" = " if " = " in line else "=") for line in self._lines(name))
        return {key.strip(): value.strip() for key, _, value in pairs}


def answer_group(source: str) -> str:
    return "presence" if ANSWERS.get(source) is _PRESENCE else source


def fields_of(binding: Binding, target: Input) -> dict[str, str]:
    """What the form shows for a stored binding."""

    def shown(value: Value | None) -> str:
        if value is None:
            return ""
        return (target.levels and Levels(target.levels).find(value)) or _plain(value)

    fields = {"source": binding.source, "impute": "on" * (binding.if_missing == "impute")}
    if isinstance(binding, FromAge):
        return fields | {"age_unit": binding.unit, "fraction": "on" * (not binding.whole)}
    if isinstance(binding, FromObservation | FromPresence):
        fields |= {"codes": "\n".join(map(_short, binding.codes)), "max_age_days": _plain(binding.max_age_days)}
    if isinstance(binding, FromObservation):
        factors = {
            unit: f"{_plain(each.factor)} {_plain(each.offset or None)}" for unit, each in binding.conversions.items()
        }
        return fields | {
            "unit": binding.unit or "",
            "pick": binding.pick,
            "min_age_days": _plain(binding.min_age_days),
            "conversions": _as_lines(factors),
            "unit_texts": _as_lines(binding.unit_texts),
            "values": _as_lines({_short(code): shown(value) for code, value in (binding.values or {}).items()}),
        }
    if isinstance(binding, FromPresence):
        fields["ever"] = "on" * binding.ever
    elif isinstance(binding, FromSex):
        fields["element"] = binding.element
    return fields | {f"{answer_group(binding.source)}.{key}": shown(value) for key, value in binding.values.items()}


def _conversion(text: str) -> dict[str, Any]:
    factor, _, offset = re.sub(r"\s+", " ", text).partition(" ")
    return {"factor": as_number(factor), "offset": as_number(offset or "0")}


def _token(text: str) -> str:
    system, bar, code = (piece.strip() for piece in text.partition("|"))
    return SYSTEMS.get(system.lower(), system) + bar + code


def _short(token: str) -> str:
    system, bar, code = token.partition("|")
    return _SHORT_NAMES.get(system, system) + bar + code


def _plain(value: Value | None) -> str:
    return "" if value is None else value if isinstance(value, str) else str(value).removesuffix(".0")


def _as_lines(pairs: Mapping[str, str]) -> str:
    return "\n".join(f"{key} = {value}".strip() for key, value in pairs.items())
