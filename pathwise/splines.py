"""Restricted cubic splines, as in Harrell's Regression Modeling Strategies."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.weighting import Weights, quantiles

# The outer knots' quantile for each number of knots. The others are evenly spaced between.
OUTER_QUANTILE = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05, 7: 0.025}


def quantile_knots(x: Floats, count: int, weights: Weights = None) -> Floats:
    """Knots that tie are merged, so there may be fewer than `count`."""
    outer = OUTER_QUANTILE[count]
    return np.unique(quantiles(x, np.linspace(outer, 1 - outer, count), weights))


def restricted_cubic(x: Floats, knots: Floats) -> Floats:
    """Rows by terms: x itself, and for each knot tⱼ but the last two, s and t,

        [(x - tⱼ)₊³ - (x - s)₊³ (t - tⱼ) / (t - s) + (x - t)₊³ (s - tⱼ) / (t - s)] / (t - t₁)².

    The curve is linear beyond the outer knots. With fewer than three knots it is x alone.
    """
    if len(knots) < 3:
        return x[:, None]
    inner, s, t = knots[:-2], knots[-2], knots[-1]
    # Past the last knot the cubes cancel, so the line is written out to keep its precision.
    cubes = np.maximum(np.minimum(x, t)[:, None] - knots[:-1], 0) ** 3
    curved = cubes[:, :-1] - cubes[:, -1:] * (t - inner) / (t - s)
    beyond = np.maximum(x - t, 0)[:, None] * 3 * (t - inner) * (s - inner)
    return np.column_stack([x, (curved + beyond) / (t - knots[0]) ** 2])
