"""What a model with few inputs stores for its effects figure, its nomogram and its points table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pathwise.fields import Bounded, NonNegative, Probability, Stored, require, require_same_length
from pathwise.metrics.shapes import Block

MOST_POINTS = 100  # of one input. Training gives about 10


def _rises(values: list[float]) -> bool:
    return values == sorted(set(values))


class Distribution(Stored):
    """A numeric input in the training rows, too coarsely to show any patient."""

    quartiles: tuple[Bounded, Bounded, Bounded]
    """Rounded."""
    edges: Annotated[list[Bounded], Field(min_length=2, max_length=100)]
    """Of a histogram without the outermost rows; or, with one share each, all the values of an input that has few."""
    shares: list[Probability]

    @property
    def discrete(self) -> bool:
        return len(self.shares) == len(self.edges)

    @model_validator(mode="after")
    def _histogram(self) -> Self:
        require(_rises(self.edges) and any(self.shares), "a histogram has rising edges and some rows")
        require(len(self.edges) - len(self.shares) in (0, 1), "a histogram has one share for each bin or value")
        return self


class Covariance(Stored):
    """Of the intercept, and then the `coefficients` in their order."""

    matrix: list[list[Bounded]]
    quantile: Annotated[NonNegative, Field(le=1e6)]
    """The number of standard errors on each side of a 95% interval."""

    @model_validator(mode="after")
    def _square(self) -> Self:
        require_same_length(self.matrix, *self.matrix)
        return self


class PointsItem(Stored):
    """One input's points. Where it has an interaction, it has one item for each value of its partners."""

    input: str
    given: dict[str, str] = {}
    """The partners' values that this item is for."""
    levels: list[str] | None = None
    cuts: list[Bounded] | None = None
    """For a number: a value scores the first of `points` below the first cut, and the next from each cut on."""
    points: Annotated[list[Annotated[int, Field(strict=True, ge=0, le=MOST_POINTS)]], Field(min_length=1)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        require((self.levels is None) != (self.cuts is None) and _rises(self.cuts or []), "give levels or rising cuts")
        require_same_length(self.points, [0, *(self.cuts or ())] if self.levels is None else self.levels)
        return self


class Points(Stored):
    """The model in whole numbers: its linear predictor is about `intercept` + `per_point` times the total."""

    items: Annotated[list[PointsItem], Field(min_length=1, max_length=100)]
    intercept: Bounded
    per_point: Annotated[Bounded, Field(gt=0)]
    exact: Block
    rounded: Block
    """The training rows' metrics, by the model and by its points."""
