"""A published model, as its paper gives it."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, StringConstraints, model_validator

from pathwise.families import FamilyName
from pathwise.fields import require
from pathwise.spec.job import NAME_PATTERN, Items, Outcome, Share
from pathwise.spec.section import Section, Value
from pathwise.spec.terms import Limit, Term

MOST_INPUTS, MOST_LEVELS, MOST_TIMES = 20_000, 200, 1000

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Survival = Annotated[dict[str, Share], Field(min_length=1, max_length=MOST_TIMES)]


class DefinedInput(Section):
    """A value that the model asks for."""

    name: Name
    levels: Annotated[Items[Value], Field(min_length=2, max_length=MOST_LEVELS)] | None = None
    """For a category. The first is the reference, which has no coefficient."""
    binary: StrictBool = False
    """For a number that is 0 or 1, so that false and true can stand for those."""
    min: Limit | None = None
    max: Limit | None = None
    """For a number: the range that the source vouches for. A value outside it is scored, with a warning."""
    fill: Value | None = None
    """What the source says to use when the value is missing. Default: such a record is refused."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = self.levels is not None, self.binary, (self.min, self.max) != (None, None)
        require(sum(kinds) <= 1, "give just one of `levels`, `binary` and a range")
        require(self.min is None or self.max is None or self.min < self.max, "`min` must be below `max`")
        return self


class Equation(Section):
    """What a model reads and predicts, which settles the names of its features."""

    family: FamilyName
    outcome: Outcome
    """As in a job. An evaluation reads these columns."""
    inputs: Annotated[Items[DefinedInput], Field(min_length=1, max_length=MOST_INPUTS)]
    terms: Items[Term] = []
    """As in a job, but a spline lists its knots."""
    offset: Name | None = None
    """One more input, which is added to the linear predictor with no coefficient."""
    strata: Name | None = None
    """For a Cox model: one more input, whose levels each have their own `baseline_survival`."""


class Definition(Equation):
    """A published equation: LP = intercept + the sum of coefficient * (feature - centre)."""

    name: Annotated[str, Field(pattern=NAME_PATTERN)]
    """The name under which the model gets its next version."""
    source: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]
    """A citation."""
    intercept: Limit | None = None
    """Required, except in a Cox model, where it is 0 by default."""
    coefficients: dict[str, Limit]
    """One for every feature, named as in `age`, `log(bili)`, `nodes'`, `size=>50` or `age:sex=m`. These are on the
    scale of the linear predictor: take the logarithm of an odds ratio or a hazard ratio."""
    centres: dict[str, Limit] = {}
    """What the source subtracts from a feature before it multiplies, such as its mean. Default: 0."""
    baseline_survival: Survival | Annotated[dict[str, Survival], Field(min_length=1)] | None = None
    """For a Cox model: by time, the survival at a linear predictor of 0. With `strata`, that for each level. The
    model answers at these times alone."""
    threshold: Share | None = None
    """For classes: the probability from which a case is labelled positive. Default: 0.5."""
