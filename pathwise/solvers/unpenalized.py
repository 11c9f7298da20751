"""Maximum likelihood by Newton-Raphson, and Firth's correction of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pathwise.arrays import Floats, Indices
from pathwise.solvers.design import Design, Solutions, make_penalty, to_path
from pathwise.solvers.kernels.linalg import independent_rows
from pathwise.solvers.kernels.losses import information
from pathwise.solvers.kernels.state import GAUSSIAN, NEWTON, Loss, Problem
from pathwise.solvers.paths import PathSolver
from pathwise.solvers.problem import CollinearError, Grid, Iteration, Path
from pathwise.solvers.separation import separating_rows

# Without a penalty the optimum can be very flat, so the tolerance is tightened. That costs about one more step.
_TIGHTER = 1e-3


@dataclass(frozen=True)
class UnpenalizedFit:
    used: Indices  # the rows of Z that do not depend on earlier ones
    beta: Floats  # of those
    trace: Floats  # steps by (objective, residual, step length)
    separated: Indices


def independent(Z: Floats, loss: Loss) -> Indices:
    """The rows of Z that do not depend on earlier ones. Its rank is at most n, so only the first 2n are examined."""
    head = Z[: 2 * Z.shape[1]]
    return independent_rows(information(head, loss, np.zeros(Z.shape[1])))


def fit_unpenalized(Z: Floats, loss: Loss, used: Indices, tolerance: float) -> UnpenalizedFit:
    """Newton-Raphson from zero on the `used` rows of Z, then a test for separation."""
    problem = Problem(Z, loss, make_penalty(np.zeros(len(Z), bool)), NEWTON)
    solved = PathSolver(problem, np.zeros(len(Z)), used).solve(np.zeros((1, 3)), np.array([tolerance * _TIGHTER]))
    beta, separated = solved.values[0, used], used[:0]
    if loss.kind != GAUSSIAN and not loss.jeffreys and len(used):
        separated = used[separating_rows(Z if len(used) == len(Z) else Z[used], loss, beta)]
    return UnpenalizedFit(used, beta, solved.trace, separated)


def as_solutions(fit: UnpenalizedFit) -> Solutions:
    separated = {0: fit.separated} if len(fit.separated) else {}
    return Solutions(fit.used, fit.beta[None], fit.trace[-1:, 0], fit.trace[-1:, 1], separated)


def unpenalized_path(design: Design, tolerance: float) -> Path:
    """The single point of `newton` or `firth`, with its iterations and covariance."""
    Z, firth = design.Z, design.estimator.method.jeffreys
    used = independent(Z, design.loss)
    if len(dependent := np.setdiff1d(np.arange(1, len(Z)), used)):
        raise CollinearError(design.features[dependent - 1])
    fit = fit_unpenalized(Z, design.loss._replace(jeffreys=firth), used, tolerance * design.gradient_scale)
    if firth:  # the prior's determinant is that of the summed information, in the features' own units
        fit.trace[:, 0] -= (np.log(design.divisors).sum() + len(Z) * np.log(Z.shape[1]) / 2) / Z.shape[1]
    path = to_path(design, Grid(), as_solutions(fit), tolerance)
    converged = path.converged & (not path.separated)
    return replace(
        path,
        converged=converged,
        iterations=[
            Iteration(float(objective * design.y_scale**2), float(residual / design.gradient_scale), float(step))
            for objective, residual, step in fit.trace
        ],
        covariance=_covariance(design, fit) if converged[0] else None,
    )


def _covariance(design: Design, fit: UnpenalizedFit) -> Floats | None:
    """The inverse information, in the caller's units. Constant features, and Cox's intercept, have none: zeros."""
    n, p, Z = design.Z.shape[1], len(design.scales), design.Z[fit.used]
    if not len(Z) or (design.loss.kind == GAUSSIAN and n == len(Z)):
        return None
    variance = 2 * n * fit.trace[-1, 0] / (n - len(Z)) if design.loss.kind == GAUSSIAN else 1.0
    try:
        root = linalg.cholesky(n * information(Z, design.loss, fit.beta @ Z), lower=True)
    except linalg.LinAlgError:
        return None
    to_units = np.zeros((len(design.Z), p + 1))
    to_units[np.arange(1, len(design.Z)), design.features + 1] = 1 / design.divisors
    if fit.used[0] == 0:
        to_units[:, 0] = np.append(1.0, -design.means[design.features] / design.divisors)
    half = linalg.solve_triangular(root, to_units[fit.used], lower=True)
    return np.asarray(half.T @ half * (variance * design.y_scale**2))
