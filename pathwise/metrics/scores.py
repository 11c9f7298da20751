"""Tuning scores for many grid points at once. `eta` holds linear predictors, points by rows."""

from collections.abc import Callable, Iterable

import numpy as np

from pathwise.arrays import CELLS_IN_CACHE, Floats, blocks
from pathwise.metrics.concordance import concordance
from pathwise.metrics.discrimination import auc
from pathwise.solvers.problem import Response

HIGHER_IS_BETTER = frozenset({"auc", "concordance"})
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


def scores(response: Response, eta: Floats, metrics: Iterable[str]) -> dict[str, Floats]:
    """Each metric at each point, or NaN where it is undefined. Cox's deviance needs the training rows too."""
    parts = [eta[points] for points in blocks(len(eta), eta.shape[1], CELLS_IN_CACHE)]
    return {metric: np.concatenate([_score(response, part, metric) for part in parts]) for metric in metrics}


def _score(response: Response, eta: Floats, metric: str) -> Floats:
    if metric == "auc":
        return auc(response.y, eta)
    if metric == "concordance":
        return concordance(response, eta)
    means: Floats = row_losses(metric, response.y, eta).mean(axis=1)
    return means


def no_information(metric: str, y: Floats, eta: Floats) -> Floats:
    """The mean score over all pairs of an outcome and a prediction, without forming the pairs."""
    if metric == "mse":
        rates = y.var() + eta.var(axis=1) + (y.mean() - eta.mean(axis=1)) ** 2
    elif metric == "mae":
        ordered, centred = np.sort(y - y.mean()), eta - y.mean()
        below = ordered.searchsorted(centred)
        sums = np.append(0, ordered.cumsum())
        rates = ((2 * below - len(y)) * centred + sums[-1] - 2 * sums[below]).mean(axis=1) / len(y)
    else:
        if_positive, if_negative = (row_losses(metric, np.full(1, label), eta).mean(axis=1) for label in (1.0, 0.0))
        rates = y.mean() * if_positive + (1 - y.mean()) * if_negative
    return np.asarray(rates)
