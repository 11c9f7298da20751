"""The area under the ROC curve, with DeLong's variance and paired test. Higher predictions mean positive."""

import math

import numpy as np

from pathwise.arrays import Floats, mid_ranks
from pathwise.metrics.intervals import Ranking, two_sided_p
from pathwise.weighting import Weights, effective_size, mean, of_rows, or_ones, standard_error


def auc(y: Floats, eta: Floats, weights: Weights = None) -> Floats:
    """One AUC per row of `eta`, from mid-ranks."""
    n, positives = len(y), y.sum()
    if positives in (0, n):
        return np.full(len(eta), np.nan)
    if weights is not None:
        cases, controls = y == 1, y == 0
        shares = [_share_below(row[controls], weights[controls], row[cases]) for row in eta]
        return mean(np.array(shares), weights[cases])
    order = eta.argsort(axis=1)
    ordered = np.take_along_axis(eta, order, axis=1)
    ranks = np.tile(np.arange(n, dtype=float), (len(eta), 1))
    if len(tied := np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1))):
        ranks[tied] = mid_ranks(ordered[tied])
    rank_sums: Floats = np.einsum("ij,ij->i", ranks, y[order])
    return (rank_sums - float(positives * (positives - 1) / 2)) / float(positives * (n - positives))


def delong(y: Floats, eta: Floats, weights: Weights = None) -> Ranking:
    """The AUC and DeLong's variance."""
    sizes = [effective_size(of_rows(weights, y == kind), int((y == kind).sum())) for kind in (1, 0)]
    if not all(sizes):
        return Ranking(np.nan, np.nan, *sizes)
    value, se = _summary(y, placements(y, eta, weights), weights)
    return Ranking(value, se**2, *sizes)


def paired_delong(y: Floats, first: Floats, second: Floats, weights: Weights = None) -> tuple[float, float, float]:
    """The first AUC minus the second on the same rows, its standard error, and the two-sided p-value."""
    if y.sum() in (0, len(y)):
        return np.nan, np.nan, np.nan
    difference, se = _summary(y, placements(y, first, weights) - placements(y, second, weights), weights)
    return difference, se, two_sided_p(difference, se)


def placements(y: Floats, eta: Floats, weights: Weights) -> Floats:
    """For each row, the share of the other class that it is ranked correctly against."""
    shares, cases = np.empty(len(y)), y == 1
    shares[cases] = _share_below(eta[~cases], of_rows(weights, ~cases), eta[cases])
    shares[~cases] = 1 - _share_below(eta[cases], of_rows(weights, cases), eta[~cases])
    return shares


def _share_below(others: Floats, weights: Weights, values: Floats) -> Floats:
    order = np.argsort(others)
    ordered, below = others[order], np.append(0, or_ones(weights, len(others))[order].cumsum())
    sums = below[ordered.searchsorted(values, "left")] + below[ordered.searchsorted(values, "right")]
    return np.asarray(sums / (2 * below[-1]))


def _summary(y: Floats, shares: Floats, weights: Weights) -> tuple[float, float]:
    cases, controls = ((shares[y == kind], of_rows(weights, y == kind)) for kind in (1, 0))
    return float(mean(*cases)), math.hypot(standard_error(*cases), standard_error(*controls))


def roc_counts(y: Floats, eta: Floats, weights: Weights = None) -> tuple[Floats, Floats, Floats]:
    """Each distinct prediction, falling, with the true and false positives at or above it."""
    order = np.argsort(-eta)
    ordered, counts = eta[order], or_ones(weights, len(y))[order]
    last = np.flatnonzero(np.append(ordered[1:] != ordered[:-1], True))
    return ordered[last], (counts * y[order]).cumsum()[last], (counts * (1 - y[order])).cumsum()[last]
