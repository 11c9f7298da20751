"""Says where each input of a model is found in a Bundle."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, model_validator

from pathwise.errors import InvalidInputError, listed
from pathwise.fields import Number, require
from pathwise.models.format.scoring import ScoringModel
from pathwise.preprocessing.inputs import Input
from pathwise.tables.names import Levels

TimeUnit = Literal["d", "wk", "mo", "a"]
DAYS: dict[TimeUnit, float] = {"d": 1, "wk": 7, "mo": 365.25 / 12, "a": 365.25}  # as UCUM defines them

_TOKEN = r"[^|\s]+\|[^|\s]+( [^|\s]+)*"
Token = Annotated[str, Field(pattern=f"^{_TOKEN}$", examples=["http://loinc.org|2345-7"])]
CodedValue = Annotated[str, Field(pattern=f"^(true|false|{_TOKEN})$")]
Unit = Annotated[str, Field(pattern=r"^[!-~]+$", examples=["mg/dL"])]
Codes = Annotated[list[Token], Field(min_length=1)]
OmbCategory = Annotated[str, Field(pattern=r"^([0-9]{4}-[0-9]|UNK|ASKU|multiple)$")]
Days = Annotated[Number, Field(gt=0)]
Value = str | Number
Values = Field(min_length=1)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class Conversion(Strict):
    """The model's value is the observed one times `factor`, plus `offset`."""

    factor: Annotated[Number, Field(gt=0)]
    offset: Number = 0


class Source(Strict):
    if_missing: Literal["refuse", "impute"] = "refuse"
    """With `impute`, the model's imputer fills in a value that the Bundle lacks, and the answer says so."""


class FromObservation(Source):
    source: Literal["observation"]
    codes: Codes
    """`system|code` of the Observation, or of one of its components. Any of them will do."""
    unit: Unit | None = None
    """For a quantity: the UCUM code of the unit that the model was trained in."""
    conversions: dict[Unit, Conversion] = {}
    """Other units that are accepted."""
    unit_texts: dict[str, Unit] = {}
    """For a quantity with no UCUM code: each accepted text, and the unit of this binding that it stands for."""
    values: Annotated[dict[CodedValue, Value], Values] | None = None
    """For a coded or boolean value: what the model calls each `system|code`, or `true` and `false`."""
    pick: Literal["newest", "first", "lowest", "highest"] = "newest"
    """Which of the values in the window is used."""
    max_age_days: Days | None = None
    """The window opens this many days before `as_of`, or before now. An older value is not used."""
    min_age_days: Days | None = None
    """The window closes this many days before, as for an earlier visit."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(
            (self.unit is None) != (self.values is None),
            "give either `unit`, for a quantity, or `values`, for a coded value",
        )
        require(
            not self.conversions or (self.unit is not None and self.unit not in self.conversions),
            "`conversions` need a `unit` to convert to, and must not list that unit",
        )
        require(
            set(self.unit_texts.values()) <= {self.unit, *self.conversions},
            "each of `unit_texts` must stand for `unit`, or for one of `conversions`",
        )
        levels = any(isinstance(value, str) for value in (self.values or {}).values())
        require(not levels or self.pick in ("newest", "first"), "only numbers have a lowest or a highest")
        require((self.min_age_days or 0) < (self.max_age_days or math.inf), "`min_age_days` must be the smaller one")
        return self


class FromPresence(Source):
    """Whether the patient has a condition, takes a medication, or has had a procedure."""

    source: Literal["condition", "medication", "procedure"]
    codes: Codes
    """`system|code`. A code that ends in `*` stands for all that start alike, as `E11*` does in ICD-10."""
    values: Annotated[dict[Literal["present", "absent"], Value], Field(min_length=2)] = {"present": 1, "absent": 0}
    """What the model calls each."""
    ever: StrictBool = False
    """Also count a condition that has resolved, or a medication that was stopped. A procedure always counts."""
    max_age_days: Days | None = None
    """Count only one that began at most this many days before `as_of`, or before now."""


class FromAge(Source):
    source: Literal["age"]
    unit: TimeUnit = "a"
    whole: StrictBool = True
    """Count completed units, as in "aged 61", and not fractions."""


class FromSex(Source):
    source: Literal["sex"]
    element: Literal["gender", "us-core-birthsex", "us-core-sex"] = "gender"
    """`Patient.gender`, or one of US Core's extensions."""
    values: Annotated[dict[Literal["female", "male", "other", "unknown"], Value], Values]
    """What the model calls each."""


class FromRace(Source):
    """US Core's extension for race, or the one for ethnicity."""

    source: Literal["race", "ethnicity"]
    values: Annotated[dict[OmbCategory, Value], Values]
    """What the model calls each OMB category, such as `2106-3`. `multiple` is for several that it tells apart."""


FromPatient = FromAge | FromSex | FromRace
Binding = FromObservation | FromPresence | FromPatient


class Bindings(Strict):
    format: Literal[1] = 1
    inputs: dict[str, Annotated[Binding, Field(discriminator="source")]]
    """Every input of the model, by name."""
    outcome: Token | None = None
    """`system|code` of what is predicted, for `prediction.outcome`."""
    time_unit: TimeUnit | None = None
    """For a Cox model: the unit of its follow-up times."""


@lru_cache(maxsize=256)
def parse_bindings(document: str) -> Bindings:
    return Bindings.model_validate_json(document)


def check_bindings(bindings: Bindings, model: ScoringModel) -> None:
    """Refuse bindings that would fail when a patient is scored."""
    if not model.family.has_events:
        raise _invalid("A RiskAssessment has no place for a continuous outcome. Call /predict for this model.")
    if model.family.has_time != (bindings.time_unit is not None):
        raise _invalid("Give `time_unit` for a Cox model, and for no other.")
    check_inputs(bindings.inputs, model)


def check_inputs(inputs: Mapping[str, Source], model: ScoringModel) -> None:
    """Refuse what does not fit the model, whichever standard the inputs are bound to."""
    known = {item.name: item for item in model.all_inputs}
    if unknown := [name for name in inputs if name not in known]:
        raise _invalid(f"The model has no input {listed(unknown)}. Its inputs are {listed(known)}.", unknown)
    if unbound := [item.name for item in model.inputs if item.name not in inputs]:
        raise _invalid(f"Bind every input of the model. These are not bound: {listed(unbound)}.", unbound)
    for name, binding in inputs.items():
        _check_values(binding, known[name])
    imputed = [item.name for item in model.inputs if inputs[item.name].if_missing == "impute"]
    if imputed and not model.recipe.imputes:
        raise _invalid(f"The model has no imputer for {listed(imputed)}. Fit it with `prepare.impute`.", imputed)
    if never := [name for name in imputed if name in model.never_filled]:
        raise _invalid(f"The model never imputes {listed(never)}. Leave `if_missing` out.", never)


def _check_values(binding: Source, target: Input) -> None:
    name = target.name
    values = list((getattr(binding, "values", None) or {}).values())
    if target.levels is None:
        if any(isinstance(value, str) for value in values):
            raise _invalid(f"{name!r} is numeric, so its `values` must be numbers.", [name])
    elif not values or any(Levels(target.levels).find(value) is None for value in values):
        raise _invalid(f"{name!r} is categorical. Give `values` that map to {listed(target.levels)}.", [name])


def _invalid(detail: str, names: Iterable[str] = ()) -> InvalidInputError:
    return InvalidInputError("invalid_bindings", detail, list(names))
