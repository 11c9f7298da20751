"""Says where each input of a model is found in a Bundle."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, model_validator

from pathwise.errors import InvalidInputError, listed
from pathwise.fields import Number
from pathwise.models.format.scoring import ScoringModel
from pathwise.preprocessing.inputs import Input
from pathwise.tables.names import Levels

TimeUnit = Literal["d", "wk", "mo", "a"]
DAYS: dict[TimeUnit, float] = {"d": 1, "wk": 7, "mo": 365.25 / 12, "a": 365.25}  # as UCUM defines them

_TOKEN = r"[^|\s]+\|[^|\s]+( [^|\s]+)*"
Token = Annotated[str, Field(pattern=f"^{_TOKEN}$", examples=["http://loinc.org|2345-7"])]
CodedValue = Annotated[str, Field(pattern=f"^(true|false|{_TOKEN})$")]
Unit = Annotated[str, Field(pattern=r"^[!-~]+$", examples=["mg/dL"])]
Values = Field(min_length=1)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class Conversion(Strict):
    """The model's value is the observed one times `factor`, plus `offset`."""

    factor: Annotated[Number, Field(gt=0)]
    offset: Number = 0


class FromObservation(Strict):
    source: Literal["observation"]
    codes: Annotated[list[Token], Field(min_length=1)]
    """`system|code` of the Observation, or of one of its components. Any of them will do."""
    unit: Unit | None = None
    """For a quantity: the UCUM code of the unit that the model was trained in."""
    conversions: dict[Unit, Conversion] = {}
    """Other units that are accepted."""
    values: Annotated[dict[CodedValue, str | Number], Values] | None = None
    """For a coded or boolean value: what the model calls each `system|code`, or `true` and `false`."""
    max_age_days: Annotated[Number, Field(gt=0)] | None = None
    """Refuse a value that is older than this."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.unit is None) == (self.values is None):
            raise ValueError("give either `unit`, for a quantity, or `values`, for a coded value")
        if self.conversions and (self.unit is None or self.unit in self.conversions):
            raise ValueError("`conversions` need a `unit` to convert to, and must not list that unit")
        return self


class FromAge(Strict):
    source: Literal["age"]
    unit: TimeUnit = "a"
    whole: StrictBool = True
    """Count completed units, as in "aged 61", and not fractions."""


class FromSex(Strict):
    source: Literal["sex"]
    values: Annotated[dict[Literal["female", "male", "other", "unknown"], str | Number], Values]
    """What the model calls each value of `Patient.gender`."""


Binding = FromObservation | FromAge | FromSex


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
    known = {item.name: item for item in model.all_inputs}
    if unknown := [name for name in bindings.inputs if name not in known]:
        raise _invalid(f"The model has no input {listed(unknown)}. Its inputs are {listed(known)}.", unknown)
    if unbound := [item.name for item in model.inputs if item.name not in bindings.inputs]:
        raise _invalid(f"Bind every input of the model. These are not bound: {listed(unbound)}.", unbound)
    for name, binding in bindings.inputs.items():
        _check_values(binding, known[name])


def _check_values(binding: Binding, target: Input) -> None:
    name = target.name
    values = [] if isinstance(binding, FromAge) or binding.values is None else list(binding.values.values())
    if target.levels is None:
        if any(isinstance(value, str) for value in values):
            raise _invalid(f"{name!r} is numeric, so its `values` must be numbers.", [name])
    elif not values or any(Levels(target.levels).find(value) is None for value in values):
        raise _invalid(f"{name!r} is categorical. Give `values` that map to {listed(target.levels)}.", [name])


def _invalid(detail: str, names: Iterable[str] = ()) -> InvalidInputError:
    return InvalidInputError("invalid_bindings", detail, list(names))
