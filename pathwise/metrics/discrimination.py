"""The area under the ROC curve, with DeLong's variance and paired test. Higher predictions mean positive."""

import math

import numpy as np

from pathwise.arrays import Floats, mid_ranks
from pathwise.metrics.intervals import Ranking, standard_error


def auc(y: Floats, eta: Floats) -> Floats:
    """One AUC per row of `eta`, from mid-ranks."""
    n, positives = len(y), y.sum()
    if positives in (0, n):
        return np.full(len(eta), np.nan)
    order = eta.argsort(axis=1)
    ordered = np.take_along_axis(eta, order, axis=1)
    ranks = np.tile(np.arange(n, dtype=float), (len(eta), 1))
    if len(tied := np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1))):
        ranks[tied] = mid_ranks(ordered[tied])
    rank_sums: Floats = np.einsum("ij,ij->i", ranks, y[order])
    return (rank_sums - float(positives * (positives - 1) / 2)) / float(positives * (n - positives))


def delong(y: Floats, eta: Floats) -> Ranking:
    """The AUC and DeLong's variance."""
    cases = int(y.sum())
    if cases in (0, len(y)):
        return Ranking(np.nan, np.nan, cases, len(y) - cases)
    of_positives, of_negatives = _placements(y, eta)
    return Ranking(float(of_positives.mean()), _delong_error(of_positives, of_negatives) ** 2, cases, len(y) - cases)


def paired_delong(y: Floats, first: Floats, second: Floats) -> tuple[float, float, float]:
    """The first AUC minus the second on the same rows, its standard error, and the two-sided p-value."""
    if y.sum() in (0, len(y)):
        return np.nan, np.nan, np.nan
    of_positives, of_negatives = (a - b for a, b in zip(_placements(y, first), _placements(y, second), strict=True))
    difference, se = float(of_positives.mean()), _delong_error(of_positives, of_negatives)
    if se == 0:
        return difference, se, 1.0 if difference == 0 else np.nan
    return difference, se, math.erfc(abs(difference) / se / math.sqrt(2))


def _placements(y: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """For each case, the share of the other class that it is ranked correctly against."""
    positives, negatives = eta[y == 1], eta[y == 0]
    return _share_below(negatives, positives), 1 - _share_below(positives, negatives)


def _share_below(others: Floats, values: Floats) -> Floats:
    ordered = np.sort(others)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / (2 * len(others))


def _delong_error(of_positives: Floats, of_negatives: Floats) -> float:
    return math.hypot(standard_error(of_positives), standard_error(of_negatives))


def roc_counts(y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Each distinct prediction, falling, with the true and false positives at or above it."""
    order = np.argsort(-eta)
    ordered = eta[order]
    last = np.flatnonzero(np.append(ordered[1:] != ordered[:-1], True))
    true = y[order].cumsum()[last]
    return ordered[last], true, last + 1 - true
