"""The `terms` of a job: how columns enter the model, where that is not as a straight line."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictInt, model_validator

from pathwise.errors import InvalidInputError
from pathwise.fields import Number, require
from pathwise.spec.section import Section, Value
from pathwise.splines import SMALLEST_GAP

FEWEST_KNOTS, MOST_KNOTS = 3, 7
MOST_INTERACTIONS = 100
MOST_PRODUCTS = 100  # features of one interaction

Limit = Annotated[Number, Field(ge=-1e100, le=1e100)]


def _not_zero(power: float) -> float:
    require(power != 0, "a power of 0 is constant; use `log`")
    return power


def _ordered(clip: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    low, high = clip
    require(clip != (None, None), "give a lower limit, an upper limit or both")
    require(low is None or high is None or low < high, "the lower limit comes first, and must be below the upper")
    return clip


def _rising(knots: list[float]) -> list[float]:
    require(all(b - a >= SMALLEST_GAP for a, b in pairwise(knots)), "knots must be distinct, and in rising order")
    return knots


Transform = Literal["log", "log1p", "sqrt"] | Annotated[Number, Field(ge=-5, le=5), AfterValidator(_not_zero)]
Clip = Annotated[tuple[Limit | None, Limit | None], AfterValidator(_ordered)]
Knots = Annotated[list[Limit], Field(min_length=FEWEST_KNOTS, max_length=MOST_KNOTS), AfterValidator(_rising)]


def _absent(value: object) -> bool:
    return value is None


class Term(Section):
    """How one column enters the model, or an interaction of two. A column is clipped, transformed, then expanded."""

    column: str | None = Field(None, exclude_if=_absent)
    """The feature's column."""
    clip: Clip | None = Field(None, exclude_if=_absent)
    """The lower and upper limit, in the column's own units; null for none. A value beyond counts as the limit."""
    transform: Transform | None = Field(None, exclude_if=_absent)
    """`log`, `log1p`, `sqrt`, or a power from -5 to 5."""
    spline: Annotated[StrictInt, Field(ge=FEWEST_KNOTS, le=MOST_KNOTS)] | Knots | None = Field(None, exclude_if=_absent)
    """A restricted cubic spline: 3 to 7 knots on the transformed scale, or how many to place at quantiles."""
    reference: Value | None = Field(None, exclude_if=_absent)
    """The level of a categorical column that the others are compared with. Default: the first."""
    interaction: tuple[str, str] | None = Field(None, exclude_if=_absent)
    """Two columns. Every product of one feature from each is added. Give it without the other fields."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.interaction or (self.column or "",)

    @property
    def shapes(self) -> bool:
        """Whether it changes how a number enters."""
        return (self.clip, self.transform, self.spline) != (None, None, None)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        require((self.column is None) != (self.interaction is None), "give either `column` or `interaction`")
        if self.interaction:
            require(
                not self.shapes and self.reference is None, "give `interaction` alone, and each column its own term"
            )
        else:
            one_kind = self.shapes != (self.reference is not None)
            require(one_kind, "give `clip`, `transform` or `spline` for numbers, or else `reference` for levels")
        return self


def by_column(terms: Sequence[Term]) -> dict[str, Term]:
    """Several terms on one column are merged, unless they disagree."""
    merged: dict[str, Term] = {}
    for term in terms:
        if (column := term.column) is not None:
            earlier, given = merged.get(column, term), {field: value for field, value in term if value is not None}
            if clashing := [field for field, value in given.items() if getattr(earlier, field) not in (None, value)]:
                detail = f"Two terms give {column!r} a different `{clashing[0]}`. Keep one of them."
                raise InvalidInputError("conflicting_terms", detail, [column])
            merged[column] = earlier.model_copy(update=given)
    return merged
