"""The few elements of a Bundle that are read. The rest is ignored."""

from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag
from pydantic.alias_generators import to_camel

from service.fhir.times import UNKNOWN, Span, SpanText

Text = Annotated[str, Field(min_length=1)]
Uri = Annotated[str, Field(pattern=r"^\S+$")]
Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9.-]{1,64}$")]


class Element(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, strict=True, allow_inf_nan=False)


class Modifiable(Element):
    modifier_extension: list[Any] = []


class Coding(Element):
    system: Text | None = None
    code: Text | None = None


class Concept(Element):
    coding: list[Coding] = []

    @property
    def tokens(self) -> set[str]:
        return {f"{coding.system}|{coding.code}" for coding in self.coding if coding.system and coding.code}


class Quantity(Coding):
    value: float | None = None
    comparator: str | None = None


class Identifier(Element):
    system: Uri | None = None
    value: Text | None = None


class Reference(Element):
    reference: Uri | None = None
    type: Text | None = None
    identifier: Identifier | None = None


class Period(Element):
    start: SpanText | None = None
    end: SpanText | None = None


class Meta(Element):
    last_updated: SpanText | None = None


class Measurement(Modifiable):
    """What an Observation and a component of one have in common."""

    model_config = ConfigDict(extra="allow")  # to tell a value of another type from no value

    code: Concept
    value_quantity: Quantity | None = None
    value_integer: Annotated[int, Field(ge=-(2**31), lt=2**31)] | None = None
    value_boolean: bool | None = None
    value_codeable_concept: Concept | None = None

    @property
    def has_value(self) -> bool:
        read = (self.value_quantity, self.value_integer, self.value_boolean, self.value_codeable_concept)
        other = any(name.startswith("value") for name in self.model_extra or ())
        return other or any(value is not None for value in read)


class Observation(Measurement):
    id: Id | None = None
    meta: Meta = Meta()
    status: str
    subject: Reference | None = None
    focus: list[Any] = []
    effective_date_time: SpanText | None = None
    effective_instant: SpanText | None = None
    effective_period: Period = Period()
    issued: SpanText | None = None
    component: list[Measurement] = []

    @property
    def when(self) -> Span:
        period = self.effective_period
        stated = self.effective_date_time or self.effective_instant or period.end or period.start or self.issued
        return Span.of(stated) if stated else UNKNOWN

    @property
    def began(self) -> Span:
        return Span.of(self.effective_period.start) if self.effective_period.start else self.when


class Patient(Modifiable):
    id: Id | None = None
    identifier: list[Identifier] = []
    birth_date: SpanText | None = None
    gender: str | None = None


class Other(Element):
    pass


def _kind(resource: Any) -> str:
    kind = resource.get("resourceType") if isinstance(resource, dict) else None
    return kind if kind in ("Observation", "Patient") else "Other"


class Entry(Element):
    full_url: Uri | None = None
    resource: Annotated[
        Annotated[Observation, Tag("Observation")]
        | Annotated[Patient, Tag("Patient")]
        | Annotated[Other, Tag("Other")],
        Discriminator(_kind),
    ] = Other()


Resource = TypeVar("Resource", Observation, Patient)


@dataclass(frozen=True)
class Located(Generic[Resource]):
    """A resource, and where in the Bundle it was."""

    resource: Resource
    index: int
    full_url: str | None

    @property
    def place(self) -> str:
        return f"Bundle.entry[{self.index}]"

    @property
    def relative_url(self) -> str | None:
        return self.resource.id and f"{type(self.resource).__name__}/{self.resource.id}"

    @property
    def url(self) -> str | None:
        return self.full_url or self.relative_url

    @property
    def reference(self) -> dict[str, Any]:
        return {"reference": self.url} if self.url else {"display": self.place}


class Bundle(Element):
    resource_type: Literal["Bundle"]
    entry: Annotated[list[Entry], Field(fail_fast=True)] = []

    def all(self, kind: type[Resource]) -> list[Located[Resource]]:
        return [
            Located(entry.resource, index, entry.full_url)
            for index, entry in enumerate(self.entry)
            if isinstance(entry.resource, kind)
        ]
