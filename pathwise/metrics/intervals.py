"""95% intervals."""

import numpy as np

from pathwise.arrays import Floats

Z = 1.959963984540054


def wald(estimate: float, se: float, least: float = -np.inf, most: float = np.inf) -> tuple[float, float]:
    low, high = np.clip([estimate - Z * se, estimate + Z * se], least, most)
    return low, high


def wilson(share: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Unlike Wald's interval, this one keeps a width when a share is 0 or 1."""
    centre = share + Z**2 / (2 * n)
    half = Z * np.sqrt(share * (1 - share) / n + Z**2 / (4 * n**2))
    shrink = 1 + Z**2 / n
    return np.clip((centre - half) / shrink, 0, 1), np.clip((centre + half) / shrink, 0, 1)


def standard_error(values: Floats) -> float:
    """Of the mean of `values`."""
    return float(np.sqrt(values.var(ddof=1) / len(values))) if len(values) > 1 else np.nan
