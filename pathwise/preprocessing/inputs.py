"""The values that a model asks for."""

from typing import Literal, Self

from pydantic import StrictBool, model_validator
from pydantic.dataclasses import dataclass

from pathwise.fields import STRICT, Bounded, Count, Probability, require, require_same_length


def indicator_name(column: str, level: str) -> str:
    return f"{column}={level}"


# Slots, because a dense model of wide data has 100,000 of these.
@dataclass(frozen=True, slots=True, kw_only=True, config=STRICT)
class Input:
    """A value that the model asks for, and how it was spread in training. A defined model has only what was given."""

    name: str
    type: Literal["numeric", "categorical"]
    levels: list[str] | None = None
    shares: list[Probability] | None = None
    """Each level's share of the training rows."""
    min: Bounded | None = None
    max: Bounded | None = None
    mean: Bounded | None = None
    """The training mean after filling and normalising. `explain` measures contributions from it."""
    missing: Count = 0
    """How many training rows lacked it."""
    zero_or_one: StrictBool | None = None
    """Whether a numeric input held only 0 and 1, so that false and true can stand for them. Format 1 did not say."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.type == "numeric":
            require(self.min is None or self.max is None or self.min <= self.max, "a numeric input needs min <= max")
            require(self.levels is None and self.shares is None, "a numeric input has no levels")
        else:
            levels = self.levels or []
            require(0 < len(levels) == len(set(levels)), "a categorical input needs distinct levels")
            require_same_length(levels, levels if self.shares is None else self.shares)
        return self

    @property
    def measured(self) -> bool:
        """Whether it has all that training rows tell of an input."""
        return self.shares is not None if self.levels else None not in (self.min, self.max, self.mean)
