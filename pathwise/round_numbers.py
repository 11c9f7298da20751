"""Numbers that are easy to read: 1, 2 and 5 times a power of ten, and their multiples."""

import math

import numpy as np

from pathwise.arrays import Floats


def round_step(least: float) -> float:
    """The smallest round step that is at least this positive number."""
    unit = 10.0 ** math.floor(math.log10(least))
    return next(size * unit for size in (1, 2, 5, 10) if size * unit >= least)


def to_multiple(values: Floats, step: float) -> Floats:
    """The nearest multiples, as decimals: 0.3, and not 0.30000000000000004."""
    return np.round(np.round(values / step) * step, max(-math.floor(math.log10(step)), 0)) + 0.0


def multiples(step: float, low: float, high: float) -> Floats:
    """Those from `low` to `high`."""
    counts = np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=np.float64)
    values = np.unique(to_multiple(counts * step, step))
    return values[(values >= low) & (values <= high)]


def rounded_down(value: float, step: float) -> float:
    nearest = float(to_multiple(np.array(value), step))
    return nearest if nearest <= value else min(float(to_multiple(np.array(nearest - step), step)), value)


def rounded_up(value: float, step: float) -> float:
    return -rounded_down(-value, step) + 0.0
