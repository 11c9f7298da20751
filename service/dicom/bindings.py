"""Says which item of a measurement group each input of a model is."""

from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pathwise.errors import NotFoundError
from pathwise.fields import require
from pathwise.tables.formats.dicom.content import Standing
from service.fhir.bindings import Conversion, Source, Strict, Unit, Value
from service.serving.cache import Served

Code = Annotated[str, Field(pattern=r"^[^|\s]+\|\S+( \S+)*$", examples=["SCT|81827009"])]


class FromItem(Source):
    codes: Annotated[list[Code], Field(min_length=1)]
    """`SCHEME|VALUE` of the measurement or the evaluation. Any of them will do."""
    modifiers: list[Code] = []
    """The values of its modifiers, such as Mean. All must be named, except for a method or a site."""
    unit: Unit | None = None
    """For a measurement: the UCUM code of the unit that the model was trained in."""
    conversions: dict[Unit, Conversion] = {}
    """Other units that are accepted."""
    values: Annotated[dict[Code, Value], Field(min_length=1)] | None = None
    """For a coded evaluation: what the model calls each `SCHEME|VALUE`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        require((self.unit is None) != (self.values is None), "give `unit` for a measurement, or `values` for a code")
        convertible = self.unit is not None and self.unit not in self.conversions
        require(convertible or not self.conversions, "`conversions` need a `unit`, and must not list it")
        return self


class DicomBindings(Strict):
    format: Literal[1] = 1
    inputs: Annotated[dict[str, FromItem], Field(min_length=1)]
    """Every input of the model, by name."""
    findings: list[Code] = []
    """Score only a group whose Finding is one of these, such as the code of Nodule. Default: any group."""
    require: list[Standing] = []
    """Refuse a report that is not all of these. Otherwise its predictions carry a warning."""


@lru_cache(maxsize=256)
def _parse(document: str) -> DicomBindings:
    return DicomBindings.model_validate_json(document)


def bindings_of(served: Served) -> DicomBindings:
    if served.dicom_bindings is None:
        version = f"{served.label.name}:{served.label.version}"
        cure = f"Set them: PUT /models/{version}/dicom-bindings."
        raise NotFoundError("not_bound", f"{version} has no DICOM bindings. {cure}")
    return _parse(served.dicom_bindings)
