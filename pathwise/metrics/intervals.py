"""95% intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats

Z = 1.959963984540054
# In `ranking_interval`, the scale is drawn towards this value with the weight of this many misranked rows.
PRIOR_SCALE, PRIOR_ROWS = 2.0, 2.0


def wald(estimate: float, se: float, least: float = -np.inf, most: float = np.inf) -> tuple[float, float]:
    low, high = np.clip([estimate - Z * se, estimate + Z * se], least, most)
    return low, high


def two_sided_p(difference: float, se: float) -> float:
    if se == 0:
        return 1.0 if difference == 0 else np.nan
    return math.erfc(abs(difference) / se / math.sqrt(2))


def wilson(share: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Unlike Wald's interval, this one keeps a width when a share is 0 or 1."""
    centre = share + Z**2 / (2 * n)
    half = Z * np.sqrt(share * (1 - share) / n + Z**2 / (4 * n**2))
    shrink = 1 + Z**2 / n
    return np.clip((centre - half) / shrink, 0, 1), np.clip((centre + half) / shrink, 0, 1)


def fold_inflation(folds: float) -> float:
    """What the standard error of a cross-validated score is multiplied by, since the folds' fits share their rows.

    It is √(1 + K / (K - 1)) for K folds (Nadeau and Bengio, 2003): 1.5 for five.
    """
    return math.sqrt(1 + folds / (folds - 1))


class Ranking(NamedTuple):
    """An AUC or a concordance on one set of rows, with its estimated variance."""

    value: float
    variance: float
    cases: float  # effective numbers, where rows have weights
    controls: float


def ranking_interval(sets: Sequence[Ranking], weights: Floats, inflation: float = 1.0) -> tuple[float, float, float]:
    """The weighted mean of independent AUCs or concordances, and its score interval: every θ with

        |mean - θ| ≤ z · inflation · √(c V(θ)).

    V is the variance that such a mean has at θ under a reference model (Hanley and McNeil, 1982; Newcombe, 2006). Like
    Wilson's interval for a share, this one is skewed away from 0 and 1, and keeps a width there. The scale c is the
    estimated variance over V. That estimate runs low when few rows are misranked, so it is then raised.
    """
    values, variances, cases, controls = np.array(sets, float).reshape(-1, 4).T
    if not (known := ~np.isnan(values)).any():
        return np.nan, np.nan, np.nan
    values, variances, cases, controls = values[known], variances[known], cases[known], controls[known]
    shares = weights[known] / weights[known].sum()
    mean = min(float(shares @ values), 1.0)
    # Predictions that are all equal, or one row of a class, say nothing about the variance.
    telling = (variances > 0) | ((variances == 0) & (values != 0.5))
    expected = _reference_variance(values, cases, controls)[telling].sum()
    scale = variances[telling].sum() / expected if expected else 0.0
    evidence = (4 * values * (1 - values) * np.minimum(cases, controls))[telling].sum()
    scale = max(scale, (evidence * scale + PRIOR_ROWS * PRIOR_SCALE) / (evidence + PRIOR_ROWS))

    def excess(theta: float) -> float:
        variance = scale * shares**2 @ _reference_variance(theta, cases, controls)
        return float(abs(mean - theta) - Z * inflation * math.sqrt(variance))

    inside = min(max(mean, 1e-12), 1 - 1e-12)
    from scipy.optimize import brentq  # slow to import, and scoring does without

    low, high = (end if abs(end - mean) < 1e-12 else brentq(excess, inside, end) for end in (0.0, 1.0))
    return mean, low, high


def _reference_variance(theta: Floats | float, cases: Floats, controls: Floats) -> Floats:
    shape = (1 - theta) / (2 - theta) + theta / (1 + theta)
    return theta * (1 - theta) * (1 + ((cases + controls) / 2 - 1) * shape) / (cases * controls)
