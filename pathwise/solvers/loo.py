"""Approximate leave-one-out: one Newton step from the full fit for each row (Meijer and Goeman, 2013)."""

import numpy as np
from scipy import linalg
from scipy.special import expit

from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.solvers.design import make_design
from pathwise.solvers.fits import Checkpoint
from pathwise.solvers.kernels.faces import decoupled_columns
from pathwise.solvers.kernels.state import Strength
from pathwise.solvers.problem import Estimator, Path
from pathwise.solvers.solve import solve

_DAMPING = 1e-9  # stands in for no penalty, on the directions that have none
_EXACT_ABOVE = 0.95  # a row with this much leverage takes its part of the fit with it


def approximate_loo(
    X: Floats, response: Response, estimator: Estimator, path: Path, checkpoint: Checkpoint | None = None
) -> Floats:
    """Each row's linear predictor had it been left out, points by rows. For the binomial and Gaussian families."""
    design, n = make_design(X, response, estimator), len(X)
    held_out, doubtful = path.predict(X), np.zeros((len(path.grid), n), bool)
    coefficients = np.zeros(X.shape[1])
    # A fold's loss is a mean over one row fewer, which weakens the penalty against the sum.
    for k, strengths in enumerate(design.strengths(path.grid) * (n - 1) / n):
        if checkpoint:
            checkpoint()
        coefficients[path.columns] = path.values[k]
        # Only the pattern matters. Single precision makes a segment level again after the change of units.
        pattern = np.append(1.0, coefficients[design.features] * design.divisors / design.y_scale).astype(np.float32)
        columns = decoupled_columns(design.Z, design.penalty, Strength(*strengths), _DAMPING, pattern.astype(float))
        fitted = expit(held_out[k]) if response.family.has_events else held_out[k]
        weights = np.maximum(fitted * (1 - fitted), 1e-12) / n if response.family.has_events else np.full(n, 1 / n)
        slope = (fitted - response.y) / n
        influence = _influence(columns, weights)
        own = (influence**2).sum(axis=0)
        leverage = own * weights
        doubtful[k] = (leverage > _EXACT_ABOVE) | (k in path.separated)
        held_out[k] += (own * slope - (influence @ slope) @ influence / n) / np.maximum(1 - leverage, 1e-12)
    for row in np.flatnonzero(doubtful.any(axis=0)):
        points, others = np.flatnonzero(doubtful[:, row]), np.arange(n) != row
        refit = solve(X[others], response.take(others), estimator, path.grid.take(points), checkpoint=checkpoint)
        held_out[points, row] = refit.predict(X[row : row + 1])[:, 0]
    return held_out


def _influence(columns: Floats, weights: Floats) -> Floats:
    """F such that FᵀF = Zᵀ H⁻¹ Z, for columns whose penalty has the identity as its Hessian."""
    if len(columns) > len(weights):
        columns = linalg.qr(columns, mode="r", check_finite=False)[0][: len(weights)]
    stacked = np.vstack([(columns * np.sqrt(weights)).T, np.eye(len(columns))])
    root = linalg.qr(stacked, mode="r", check_finite=False)[0][: len(columns)]
    return np.asarray(linalg.solve_triangular(root, columns, trans="T", check_finite=False))
