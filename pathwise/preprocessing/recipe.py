"""Preparation as it is stored with a model: only what scoring needs, and no patient's row."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic.dataclasses import dataclass

from pathwise.fields import (
    STRICT,
    Bounded,
    Count,
    Number,
    Probability,
    Stored,
    require,
    require_same_length,
)

Correlation = Annotated[Number, Field(ge=-1, le=1)]


def indicator_name(column: str, level: str) -> str:
    return f"{column}={level}"


class Step(Stored):
    """What remained after one step of preparation."""

    step: str
    rows: Count
    columns: Count
    dropped: list[str] = []


# Slots, because a dense model of wide data has 100,000 of these.
@dataclass(frozen=True, slots=True, kw_only=True, config=STRICT)
class Input:
    """A value that the model asks for, and how it was spread in training."""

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

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.type == "numeric":
            ordered = self.min is not None and self.max is not None and self.min <= self.max
            require(ordered and self.mean is not None, "a numeric input needs min <= max, and a mean")
            require(self.levels is None and self.shares is None, "a numeric input has no levels")
        else:
            levels = self.levels or []
            require(0 < len(levels) == len(set(levels)), "a categorical input needs distinct levels")
            require_same_length(levels, self.shares or [])
        return self

    @property
    def terms(self) -> list[str]:
        """The names under which this input enters an equation."""
        return [self.name] if self.levels is None else [indicator_name(self.name, level) for level in self.levels]


class Derived(Stored):
    """A visit average or difference: `offset` plus a weighted sum of inputs."""

    weights: dict[str, Bounded]
    offset: Bounded


class Imputation(Stored):
    """How a null is filled. Inputs are numbered by their place in the model's `inputs`."""

    method: Literal["median", "knn", "pmm"]
    centres: list[Bounded]
    """Per input: the fill when nothing else is known. For a categorical input it is a level's number."""
    scales: list[Annotated[Number, Field(ge=1e-100, le=1e102)]] = []
    level_scores: dict[str, list[Bounded]] = {}
    """`pmm`: the standardised value of each level of a categorical input."""
    targets: list[Count] = []
    """The inputs that are filled from other inputs."""
    neighbours: list[list[Count]] = []
    """Per target: those other inputs."""
    correlations: list[list[Correlation]] = []
    """Per target: its correlation with each neighbour."""
    among_neighbours: list[list[list[Correlation]]] = []
    """`pmm`, per target: the neighbours' correlation matrix."""


class Normalization(Stored):
    """Each row is shifted so that its median over `inputs` becomes `median`."""

    inputs: Annotated[list[Count], Field(min_length=1)]
    median: Bounded
    also_shifted: list[Count] = []
    """Optional inputs, numbered after the required ones, that move with the row."""


class Recipe(Stored):
    imputation: Imputation | None = None
    normalization: Normalization | None = None
    derived: dict[str, Derived] = {}
    visit_inputs: dict[str, tuple[str, str]] = {}
    """For a model fitted on a long table: the column and the visit that each per-visit input came from."""


class Stability(Stored):
    """The models fitted on bootstrap samples, each as an intercept and one weight per term."""

    inputs: list[Input]
    """Optional inputs: those that some bootstrap model uses and the model itself does not."""
    terms: list[str]
    intercepts: Annotated[list[Bounded], Field(min_length=1)]
    weights: list[list[Bounded]]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        require_same_length(self.intercepts, self.weights)
        require_same_length(self.terms, *self.weights)
        return self
