"""The elements that a value is read from. A resource must fit them only once it is used."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from pathwise.errors import InvalidInputError
from service.fhir.elements import Json, part
from service.fhir.entries import Entry
from service.fhir.times import SpanText
from service.http.problems import refusal_of

Text = Annotated[str, Field(min_length=1)]
# An id may be of any length, since Epic's are longer than the 64 characters that FHIR allows.
Name = Annotated[str, Field(pattern=r"^[^\s\x00-\x1f]+$")]


class Element(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, strict=True, allow_inf_nan=False)


class Coding(Element):
    system: Text | None = None
    code: Text | None = None


class Concept(Element):
    coding: list[Coding] = []


class Quantity(Coding):
    value: float | None = None
    comparator: str | None = None
    unit: Any = None


class Period(Element):
    start: SpanText | None = None
    end: SpanText | None = None


class Measurement(Element):
    """What an Observation and a component of one have in common."""

    code: Concept
    value_quantity: Quantity | None = None
    value_integer: Annotated[int, Field(ge=-(2**31), lt=2**31)] | None = None
    value_boolean: bool | None = None
    value_codeable_concept: Concept | None = None


class Observation(Element):
    effective_date_time: SpanText | None = None
    effective_instant: SpanText | None = None
    effective_period: Period | None = None


class Birth(Element):
    birth_date: SpanText | None = None


class Cited(Element):
    """What an answer repeats, in `subject` and `basis`."""

    reference: Name | None = None
    system: Name | None = None
    value: Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")] | None = None


Shape = TypeVar("Shape", bound=Element)


def validated(shape: type[Shape], element: Json, entry: Entry) -> Shape:
    try:
        return shape.model_validate(element)
    except ValidationError as error:
        raise InvalidInputError("invalid_request", f"In {entry.place}: {refusal_of(error)[1].detail}") from None


def require_usable(entry: Entry, *elements: Json) -> None:
    """Refuse a resource that cannot be cited, or that has a modifier which may change its meaning."""
    validated(Cited, entry.reference, entry)
    holders = [entry, entry.container] if entry.container else [entry]
    for element in (*elements, *(each for holder in holders for each in (holder.resource, part(holder.wrapper)))):
        for name in ("modifierExtension", "implicitRules"):
            if element.get(name):
                detail = f"{entry.place} has `{name}`, which may change its meaning. Send it without."
                raise InvalidInputError("unknown_modifier", detail)
