"""An exported model: the stored format, beside what the exporter called it."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from pathwise.errors import InvalidInputError
from pathwise.models.format.model import Model
from pathwise.models.loading import load_model


class Label(BaseModel, frozen=True):
    """A model that no service has stored has only a name."""

    id: Annotated[str, Field(max_length=64)] | None = None
    name: Annotated[str, Field(max_length=64)] | None = None
    version: Annotated[int, Field(ge=1, lt=2**31)] | None = None


def read_export(exported: Mapping[str, Any]) -> tuple[Label, Model]:
    try:
        label = Label.model_validate(exported)
    except ValidationError:
        raise InvalidInputError(
            "invalid_request", "The model's id, name or version is unsound. Export it again."
        ) from None
    return label, load_model({key: value for key, value in exported.items() if key not in Label.model_fields})
