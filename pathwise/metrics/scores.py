"""Losses row by row, for many grid points at once. `eta` holds log-odds or predicted values, points by rows."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from pathwise.arrays import Floats
from pathwise.weighting import Weights, mean, or_ones, variance

Metric = Literal["deviance", "auc", "brier", "pearson", "error", "mse", "mae", "concordance"]

# These compare rows in pairs, so they need several held-out rows at once. They are also the ones to maximise.
PAIRWISE = HIGHER_IS_BETTER = frozenset({"auc", "concordance"})
# Pearson's loss is exponential in a confident mistake. The cap keeps its mean and variance finite.
LARGEST_MISTAKE = 300


def probability(eta: Floats) -> Floats:
    p: Floats = 1 / (1 + np.exp(np.minimum(-eta, 700)))
    return p


def _mistake(y: Floats, eta: Floats) -> Floats:
    """The log-odds of the class that was not observed. Losses written in it do not round to 0 or infinity."""
    return (1 - 2 * y) * eta


def _deviance(y: Floats, eta: Floats) -> Floats:
    losses: Floats = 2 * (np.maximum(_mistake(y, eta), 0) + np.log1p(np.exp(-np.abs(eta))))
    return losses


_LOSSES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "deviance": _deviance,
    "brier": lambda y, eta: probability(_mistake(y, eta)) ** 2,
    "pearson": lambda y, eta: np.exp(np.minimum(_mistake(y, eta), LARGEST_MISTAKE)),
    "error": lambda y, eta: np.abs(y - (eta >= 0)),
    "mse": lambda y, eta: (y - eta) ** 2,
    "mae": lambda y, eta: np.abs(y - eta),
}


def row_losses(metric: str, y: Floats, eta: Floats) -> Floats:
    """Each row's loss, for the scores that are means over rows."""
    return _LOSSES[metric](y, eta)


def no_information(metric: str, y: Floats, eta: Floats, weights: Weights = None) -> Floats:
    """The mean score over all pairs of an outcome and a prediction, without forming the pairs."""
    centre = mean(y, weights)
    if metric == "mse":
        rates = variance(y, weights) + variance(eta, weights) + (centre - mean(eta, weights)) ** 2
    elif metric == "mae":
        order, centred = np.argsort(y), eta - centre
        ordered, shares = y[order] - centre, or_ones(weights, len(y))[order] / or_ones(weights, len(y)).sum()
        below = ordered.searchsorted(centred)
        share_below, sums = np.append(0, shares.cumsum()), np.append(0, (shares * ordered).cumsum())
        rates = mean((2 * share_below[below] - 1) * centred + sums[-1] - 2 * sums[below], weights)
    else:
        if_positive, if_negative = (mean(row_losses(metric, np.full(1, label), eta), weights) for label in (1.0, 0.0))
        rates = centre * if_positive + (1 - centre) * if_negative
    return np.asarray(rates)
