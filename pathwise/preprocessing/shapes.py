"""How a numeric input enters a model: clipped, then transformed, then expanded as a spline."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from pathwise.arrays import Floats
from pathwise.fields import Stored
from pathwise.spec.terms import FEWEST_KNOTS, Clip, Knots, Term, Transform

LARGEST_VALUE = 1e100  # beyond it, variances overflow


class Function(NamedTuple):
    """A transform, with the closed range on which it is defined and its result is not too large."""

    apply: Callable[[Floats], Floats]
    least: float
    most: float
    domain: str  # that range in words


NAMED = {
    "log": Function(np.log, math.ulp(0), math.inf, "above 0"),
    "log1p": Function(np.log1p, math.nextafter(-1, 0), math.inf, "above -1"),
    "sqrt": Function(np.sqrt, 0, math.inf, "0 or more"),
}


def function_of(transform: Transform) -> Function:
    """A negative power takes only positive values, so that no value between two valid ones is invalid."""
    if isinstance(transform, str):
        return NAMED[transform]
    power, edge = transform, LARGEST_VALUE ** (1 / max(abs(transform), 1))
    if power < 0:
        return Function(lambda x: x**power, 1 / edge, math.inf, f"above 0 (at least {1 / edge:.0e})")
    if power % 1:
        return Function(lambda x: x**power, 0, edge, f"from 0 to {edge:.0e}")
    return Function(lambda x: x**power, -edge, edge, f"within ±{edge:.0e}")


class Shape(Stored):
    clip: Clip | None = None
    transform: Transform | None = None
    knots: Knots | None = None
    """On the transformed scale."""

    @classmethod
    def of(cls, term: Term, learned: Sequence[float] = ()) -> Self:
        """With the term's own knots if it lists them, and else the `learned` ones, unless they are too few."""
        knots = term.spline if isinstance(term.spline, list) else list(learned)
        return cls(clip=term.clip, transform=term.transform, knots=knots if len(knots) >= FEWEST_KNOTS else None)

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.clip or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def domain(self) -> tuple[float, float]:
        """The closed range of raw values that the transform can take, once they are clipped."""
        if self.transform is None:
            return -math.inf, math.inf
        (low, high), (_, least, most, _) = self.limits, function_of(self.transform)
        if high < least or low > most:
            return math.inf, -math.inf
        return least if low < least else -math.inf, most if high > most else math.inf

    @property
    def has_floor(self) -> bool:
        """Whether a value of ordinary size can be too low for it."""
        return self.domain[0] >= -1

    @property
    def bounds(self) -> tuple[float, float]:
        """What a value is held within. Real values outside the domain were refused, so that part moves only the
        placeholders of dropped and absent inputs."""
        (low, high), (least, most) = self.limits, self.domain
        return max(low, least), min(high, most)

    def label(self, name: str) -> str:
        """The name of the transformed input."""
        if self.transform is None:
            return name
        return f"{self.transform}({name})" if isinstance(self.transform, str) else f"{name}^{self.transform:.15g}"

    def requirement(self, name: str) -> str:
        assert self.transform is not None
        return f"{self.label(name)} needs a value that is {function_of(self.transform).domain}"

    def apply(self, x: Floats) -> Floats:
        """Clipped and transformed."""
        x = np.clip(x, *self.bounds)
        return x if self.transform is None else function_of(self.transform).apply(x)
