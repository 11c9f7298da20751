"""Approximate leave-one-out: one Newton step from the full fit for each row (Meijer and Goeman, 2013).

With H the penalised Hessian on the active set, w = d²L/dη² and q = zᵀ H⁻¹ z for a row's features z, leaving the row out
moves its linear predictor by

    q (dL/dη) / (1 - q w)

where q w is its leverage. A second term allows for the penalty's strength against the other n - 1 rows. A
row's weight is part of both derivatives.
"""

import numpy as np
from scipy import linalg

from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.solvers.design import Checkpoint, make_design
from pathwise.solvers.kernels.active_set import ridge_columns
from pathwise.solvers.kernels.losses import losses_and_gradients, row_curvatures
from pathwise.solvers.kernels.state import Strength
from pathwise.solvers.problem import Estimator, Path
from pathwise.solvers.solve import solve

_DAMPING = 1e-9  # a negligible ridge, which makes the penalty's Hessian invertible
_EXACT_ABOVE = 0.95  # with more leverage than this, one step is inaccurate and the row is refitted
_HEAVY_ABOVE = 0.1  # so is a row whose share of the weight is this far above the mean: the penalty shifts without it


def approximate_loo(
    X: Floats, response: Response, estimator: Estimator, path: Path, checkpoint: Checkpoint | None = None
) -> Floats:
    """Each row's linear predictor had it been left out, points by rows. For the binomial and Gaussian families.

    It includes the response's offset.
    """
    design = make_design(X, response, estimator)
    rows, n, weights = design.rows, len(design.rows), design.loss.weights
    held_out, to_refit = path.predict(X, response.offset), np.zeros((len(path.grid), len(X)), bool)
    heavy = weights > 1 + _HEAVY_ABOVE * n
    coefficients = np.zeros(X.shape[1])
    loss = design.loss._replace(
        y=np.array(response.y[rows], np.float64), offset=np.zeros(0)
    )  # in the outcome's own units
    # A fold's loss is a mean over one row fewer, which weakens the penalty against the sum.
    for k, strengths in enumerate(design.strengths(path.grid) * (n - 1) / n):
        if checkpoint:
            checkpoint()
        coefficients[path.columns] = path.values[k]
        # Only zeros and ties matter. Single precision restores the ties that the change of units rounded apart.
        pattern = np.append(1.0, coefficients[design.features] * design.divisors / design.y_scale).astype(np.float32)
        columns = ridge_columns(design.Z, design.penalty, Strength(*strengths), _DAMPING, pattern.astype(float))
        eta = held_out[k, rows]
        curvature = np.maximum(row_curvatures(loss, eta), 1e-12 / n * weights)
        grad_eta = losses_and_gradients(loss, eta[None])[1][0]
        influence = _influence(columns, curvature)
        q = (influence**2).sum(axis=0)
        leverage = q * curvature
        to_refit[k, rows] = (leverage > _EXACT_ABOVE) | heavy | (k in path.separated)
        weakening = (influence @ grad_eta) @ influence * weights / n
        held_out[k, rows] += (q * grad_eta - weakening) / np.maximum(1 - leverage, 1e-12)
    for row in np.flatnonzero(to_refit.any(axis=0)):
        points, others = np.flatnonzero(to_refit[:, row]), np.arange(len(X)) != row
        refit = solve(X[others], response.take(others), estimator, path.grid.take(points), checkpoint=checkpoint)
        held_out[points, row] = refit.predict(X[[row]], response.take(~others).offset)[:, 0]
    return held_out


def _influence(columns: Floats, curvature: Floats) -> Floats:
    """F such that FᵀF = Zᵀ H⁻¹ Z, for columns whose penalty has the identity as its Hessian."""
    if len(columns) > len(curvature):
        columns = linalg.qr(columns, mode="r", check_finite=False)[0][: len(curvature)]
    stacked = np.vstack([(columns * np.sqrt(curvature)).T, np.eye(len(columns))])
    root = linalg.qr(stacked, mode="r", check_finite=False)[0][: len(columns)]
    return np.asarray(linalg.solve_triangular(root, columns, trans="T", check_finite=False))
