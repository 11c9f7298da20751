"""Building blocks of the stored model, which is plain JSON and is checked strictly when it is read."""

import math
from collections.abc import Sized
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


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


def require(holds: bool, rule: str) -> None:
    """Refuse a stored model that breaks `rule`."""
    if not holds:
        raise ValueError(rule)


def require_same_length(*lists: Sized) -> None:
    require(len({len(items) for items in lists}) <= 1, "lists that belong together must have the same length")
