"""Maximum likelihood by Newton-Raphson, and Firth's correction of it."""

from dataclasses import dataclass, replace

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.covariance import covariance
from pathwise.solvers.design import Design, Solutions, make_penalty, to_path
from pathwise.solvers.kernels.linalg import DEPENDENT_BELOW, independent_rows
from pathwise.solvers.kernels.losses import information
from pathwise.solvers.kernels.state import GAUSSIAN, NEWTON, FirthLoss, Loss, make_problem
from pathwise.solvers.loss import root_weighted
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
    H = information(head, loss._replace(offset=np.zeros(0)), np.zeros(Z.shape[1]))
    if len(loss.tie_bounds):
        # A feature that is constant within every risk set, as a stratum's own label is, leaves only rounding.
        columns = root_weighted(loss, head)
        spread = np.einsum("ji,ji->j", columns, columns) * np.mean(loss.weights * loss.y) / len(loss.y)
        varies = H.diagonal() > DEPENDENT_BELOW * spread
        H *= np.outer(varies, varies)
    return independent_rows(H)


def fit_unpenalized(Z: Floats, loss: Loss, used: Indices, tolerance: float) -> UnpenalizedFit:
    """Newton-Raphson from zero on the `used` rows of Z, then a test for separation."""
    problem = make_problem(Z, loss, make_penalty(np.zeros(len(Z), bool)), NEWTON)
    solved = PathSolver(problem, np.zeros(len(Z)), used).solve(np.zeros((1, 3)), np.array([tolerance * _TIGHTER]))
    beta, separated = solved.values[0, used], used[:0]
    if loss.kind != GAUSSIAN and not isinstance(loss, FirthLoss) and len(used):
        separated = used[separating_rows(Z if len(used) == len(Z) else Z[used], loss, beta)]
    return UnpenalizedFit(used, beta, solved.trace, separated)


def as_solutions(fit: UnpenalizedFit) -> Solutions:
    separated = {0: fit.separated} if len(fit.separated) else {}
    return Solutions(fit.used, fit.beta[None], fit.trace[-1:, 0], fit.trace[-1:, 1], separated)


def unpenalized_path(design: Design, tolerance: float, clusters: Indices | None = None) -> Path:
    """The single point of `newton` or `firth`, with its iterations and covariance."""
    Z, firth = design.Z, design.estimator.method.jeffreys
    used = independent(Z, design.loss)
    if len(dependent := np.setdiff1d(np.arange(1, len(Z)), used)):
        raise CollinearError(design.features[dependent - 1])
    fit = fit_unpenalized(Z, FirthLoss(*design.loss) if firth else design.loss, used, tolerance * design.gradient_scale)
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
        covariance=covariance(design, fit.used, fit.beta, clusters) if converged[0] else None,
    )
