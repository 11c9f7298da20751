"""The covariance of an unpenalised fit: the inverse information or, with weights or clusters, the sandwich estimate.

The sandwich is I⁻¹ (Σ u uᵀ) I⁻¹, where I is the information and u is a row's weighted score, or their sum over a
cluster (White, 1982; for Cox, Lin and Wei, 1989). It has no correction for small samples.
"""

import numpy as np
from scipy import linalg

from pathwise.arrays import Floats, Indices
from pathwise.solvers.design import Design
from pathwise.solvers.kernels.cox import products_and_means
from pathwise.solvers.kernels.losses import information, losses_and_gradients, row_information, with_offset
from pathwise.solvers.kernels.state import GAUSSIAN, TIE_ROW, Loss


def covariance(design: Design, used: Indices, beta: Floats, clusters: Indices | None) -> Floats | None:
    """In the caller's units, for `beta` on the `used` rows of Z. Constant features, and Cox's intercept, get zeros."""
    loss, Z, n = design.loss, design.Z[used], len(design.rows)
    if not len(Z) or (loss.kind == GAUSSIAN and n == len(Z)):
        return None
    eta = beta @ Z
    try:
        root = linalg.cholesky(n * information(Z, loss, eta), lower=True)
    except linalg.LinAlgError:
        return None
    to_units = np.zeros((len(design.Z), len(design.scales) + 1))
    to_units[np.arange(1, len(design.Z)), design.features + 1] = 1 / design.divisors
    if used[0] == 0:
        to_units[:, 0] = np.append(1.0, -design.means[design.features] / design.divisors)
    half = linalg.solve_triangular(root, to_units[used], lower=True) * design.y_scale
    if clusters is None and not loss.weighted:
        variance = ((loss.y - eta) ** 2).sum() / (n - len(Z)) if loss.kind == GAUSSIAN else 1.0
        return np.asarray(half.T @ half * variance)

    scores = _cox_scores(Z, loss, eta) if len(loss.tie_bounds) else Z * _slopes(loss, eta)
    if clusters is not None:
        cluster = np.unique(clusters[design.rows], return_inverse=True)[1]
        if not cluster.any():  # the scores of a single cluster add up to zero
            return None
        scores = np.array([np.bincount(cluster, score) for score in scores])
    if design.estimator.method.jeffreys:
        scores = np.hstack([scores, _pseudo_scores(Z, loss, eta, root)])
    influence = half.T @ linalg.solve_triangular(root, scores, lower=True)
    return np.asarray(influence @ influence.T)


def _slopes(loss: Loss, eta: Floats) -> Floats:
    """The derivative of each row's weighted loss."""
    return np.asarray(losses_and_gradients(loss, eta[None])[1][0] * len(eta))


def _cox_scores(Z: Floats, loss: Loss, eta: Floats) -> Floats:
    """Score residuals: an event's distance from its risk set's mean, less the row's distances over its time at risk."""
    expected, means = products_and_means(loss, with_offset(loss, eta), Z)
    _, firsts, tied = np.unique(loss.risk_sets.events[TIE_ROW], return_index=True, return_counts=True)
    means = np.repeat(np.add.reduceat(means, firsts, axis=1) / tied, tied, axis=1)
    scores, events = -len(eta) * expected, loss.y == 1
    scores[:, events] += loss.weights[events] * (Z[:, events] - means)
    return scores


def _pseudo_scores(Z: Floats, loss: Loss, eta: Floats, root: Floats) -> Floats:
    """The scores of Firth's pseudo-observations: at each row, half its leverage as events and half as non-events.

    Under separation every real residual is tiny, so that these alone keep the sandwich from claiming precision.
    """
    n = len(eta)
    leverage = n * row_information(loss, eta) * (linalg.solve_triangular(root, Z, lower=True) ** 2).sum(axis=0)
    squares = sum(_slopes(loss._replace(y=np.full(n, y), weights=np.ones(n)), eta) ** 2 for y in (0.0, 1.0))
    return np.asarray(Z * np.sqrt(leverage / 2 * squares))
