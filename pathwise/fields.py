"""The field types of stored JSON, which is checked strictly when it is read."""

import math
from collections.abc import Sized
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetPydanticSchema
from pydantic_core import core_schema


def defined(number: float) -> float | None:
    """JSON has no NaN or infinity, so an undefined number is null."""
    return float(number) if math.isfinite(number) else None


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
# For the numbers that scoring multiplies: a product of three of them cannot overflow.
Bounded = Annotated[Number, Field(ge=-1e102, le=1e102)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**53)]
Measure = Annotated[Number | None, BeforeValidator(lambda value: defined(value) if isinstance(value, float) else value)]

STRICT = ConfigDict(
    extra="forbid",
    serialize_by_alias=True,
    validate_by_name=True,
    use_attribute_docstrings=True,
    hide_input_in_errors=True,
)


class Stored(BaseModel):
    model_config = STRICT | ConfigDict(frozen=True)


class StoredArrays(Stored):
    """A stored object that computes with NumPy arrays. Its fields are marked with `as_lists`."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.model_dump() == other.model_dump()


def as_lists(lists: Any, dtype: type = float) -> GetPydanticSchema:
    """Marks an array that JSON holds as `lists`, such as `list[list[Number]]`."""

    def read(value: Any, check: core_schema.ValidatorFunctionWrapHandler) -> Any:
        return value if isinstance(value, np.ndarray) else np.array(check(value), dtype)

    write = core_schema.plain_serializer_function_ser_schema(lambda array: array.tolist())
    return GetPydanticSchema(
        lambda _, handler: core_schema.no_info_wrap_validator_function(
            read, handler.generate_schema(lists), serialization=write
        )
    )


def require(holds: bool, rule: str) -> None:
    """Refuse a stored model that breaks `rule`."""
    if not holds:
        raise ValueError(rule)


def require_same_length(*lists: Sized) -> None:
    require(len({len(items) for items in lists}) <= 1, "lists that belong together must have the same length")
