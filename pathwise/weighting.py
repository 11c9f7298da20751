"""Summaries under sampling weights. Weights of None are all equal, and cost nothing."""

import numpy as np

from pathwise.arrays import Floats, Indices, Mask

Weights = Floats | None


def or_ones(weights: Weights, size: int) -> Floats:
    return np.ones(size) if weights is None else weights


def of_rows(weights: Weights, rows: Indices | Mask) -> Weights:
    return None if weights is None else weights[rows]


def mean(values: Floats | Mask, weights: Weights, axis: int = -1) -> Floats:
    """Over the rows, which lie along the first or the last axis."""
    if weights is None:
        return np.asarray(values.mean(axis=axis))
    return np.asarray((weights @ values if axis == 0 else values @ weights) / weights.sum())


def variance(values: Floats, weights: Weights, axis: int = -1) -> Floats:
    """With the total weight as its denominator."""
    if weights is None:
        return np.asarray(values.var(axis=axis))
    return mean((values - np.expand_dims(mean(values, weights, axis), axis)) ** 2, weights, axis)


def effective_size(weights: Weights, rows: int) -> float:
    """Kish's: the number of equally weighted rows that would give a mean the same variance."""
    return rows if weights is None or not rows else float(weights.sum() ** 2 / (weights @ weights))


def standard_error(values: Floats, weights: Weights = None) -> float:
    """Of the mean. With weights it is the sandwich estimate."""
    if (n := len(values)) < 2:
        return np.nan
    shares = or_ones(weights, n) / (n if weights is None else weights.sum())
    return float(np.linalg.norm(shares * (values - shares @ values)) * np.sqrt(n / (n - 1)))


def quantiles(values: Floats, shares: Floats, weights: Weights) -> Floats:
    """By linear interpolation, as if each row were repeated by its weight. The lightest row counts at least once."""
    if weights is None:
        return np.asarray(np.quantile(values, shares))
    order = np.argsort(values, kind="stable")
    counts = weights[order] / min(weights.min(), 1)
    last = counts.cumsum() - 1
    places = np.column_stack([last - counts + 1, last]).ravel()
    return np.asarray(np.interp(shares * last[-1], places, np.repeat(values[order], 2)))


def medians(values: Floats, weights: Weights) -> Floats:
    """Of each column, over the rows that have a value. NaN for a column that has none."""
    if weights is None:
        counts = np.maximum(len(values) - np.isnan(values).sum(axis=0), 1)
        middle, ordered = np.stack([(counts - 1) // 2, counts // 2]), np.sort(values, axis=0)
    else:
        order = values.argsort(axis=0)
        ordered = np.take_along_axis(values, order, axis=0)
        below = (weights[order] * ~np.isnan(ordered)).cumsum(axis=0)
        middle = np.stack([(below > below[-1] * half).argmax(axis=0) for half in (0.5 - 1e-12, 0.5 + 1e-12)])
    return np.asarray(np.take_along_axis(ordered, middle, axis=0).mean(axis=0))


def for_correlations(X: Floats, weights: Weights) -> Floats:
    """A matrix whose plain correlations are X's weighted ones. Each row also stands negated, so its means are 0."""
    if weights is None:
        return X
    scaled = np.where(np.ptp(X, axis=0) > 0, X - mean(X, weights, axis=0), 0.0) * np.sqrt(weights)[:, None]
    return np.vstack([scaled, -scaled])
