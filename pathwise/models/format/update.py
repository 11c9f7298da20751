"""What an updated model records of its parent, and of how it was changed."""

from typing import Annotated, Literal

from pydantic import Field

from pathwise.fields import Bounded, Count, NonNegative, Probability, Stored
from pathwise.spec.job import UpdateMethod

# From the smallest change to the largest.
Chosen = Literal["original", "intercept", "slope", "refit"]


class UpdateTest(Stored):
    """One step of the closed test: whether a refit is better than a smaller change."""

    against: Chosen
    test: Literal["likelihood_ratio", "wald"]
    """Wald's, with a sandwich covariance, where weights or clusters leave no true likelihood."""
    statistic: NonNegative
    df: Count
    p: Probability


class Change(Stored):
    """Short of a refit, the new linear predictor is `intercept` + `slope` times the parent's."""

    chosen: Chosen
    intercept: Bounded | None
    """Null for a Cox model, which gets a new baseline hazard in its place."""
    slope: Bounded | None
    tests: list[UpdateTest] = []
    """The tests that were made, in order. The first that did not reject was the last."""


class Updated(Change):
    model: Annotated[str, Field(max_length=64)]
    """The parent's id. Its `name` and `version` follow."""
    name: Annotated[str, Field(max_length=64)]
    version: Count
    method: UpdateMethod
    competing: Change | None = None
    """The change to the equation of the competing events."""
    resampled: dict[Literal["nested", "bootstrap"], dict[Chosen, Count]] = {}
    """How often the closed test chose each change when validation repeated it."""
