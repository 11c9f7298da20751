"""Restricted cubic splines, as in Harrell's Regression Modeling Strategies."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pathwise.arrays import Floats
from pathwise.weighting import Weights, quantiles

# The outer knots' quantile for each number of knots. The others are evenly spaced between.
OUTER_QUANTILE = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05, 7: 0.025}
SMALLEST_GAP = 1e-100  # between knots, since the basis divides by it


def quantile_knots(x: Floats, count: int, weights: Weights = None) -> Floats:
    """Knots that tie are merged, so there may be fewer than `count`. Several rows of `x` are averaged."""
    outer = OUTER_QUANTILE[count]
    knots: Floats = np.mean(
        [quantiles(row, np.linspace(outer, 1 - outer, count), weights) for row in np.atleast_2d(x)], axis=0
    )
    return knots[np.diff(knots, prepend=-np.inf) >= SMALLEST_GAP]


class Cubics(NamedTuple):
    """Curved pieces of any number of splines. With s and t the last two knots, piece j, counted from 1, is

        [(x - tⱼ)₊³ - (x - s)₊³ (t - tⱼ) / (t - s) + (x - t)₊³ (s - tⱼ) / (t - s)] / (t - t₁)².

    Past t the cubes cancel. To keep precision there, a piece is two cubes that stop at t, and a line from t.
    Each array is pieces by those three parts.
    """

    starts: Floats
    stops: Floats
    powers: Floats
    weights: Floats

    @classmethod
    def of(cls, knots: Sequence[Sequence[float] | None], pieces: Sequence[int]) -> Self:
        """One piece from each list of knots. A piece that its knots are too few for is 0."""
        parts = np.zeros((4, len(pieces), 3))
        for at, (own, piece) in enumerate(zip(knots, pieces, strict=True)):
            if own is not None and piece <= len(own) - 2:
                inner, s, t = own[piece - 1], own[-2], own[-1]
                weights = np.array([1, -(t - inner) / (t - s), 3 * (t - inner) * (s - inner)]) / (t - own[0]) ** 2
                parts[:, at] = (inner, s, t), (t, t, np.inf), (3, 3, 1), weights
        return cls(*parts)

    @classmethod
    def stack(cls, several: Sequence[Self]) -> Self:
        return cls(*np.stack(several, axis=1))

    def at(self, x: Floats) -> Floats:
        """The last two axes of `x` are broadcast to pieces by parts."""
        parts = np.minimum(np.maximum(x, self.starts), self.stops) - self.starts
        pieces: Floats = np.vecdot(parts**self.powers, self.weights)
        return pieces


def restricted_cubic(x: Floats, knots: Floats) -> Floats:
    """Rows by terms: x itself, and a curved piece for each knot but the last two. Its tails are straight."""
    pieces = range(1, len(knots) - 1)
    return np.column_stack([x, Cubics.of([knots.tolist()] * len(pieces), pieces).at(x[:, None, None])])
