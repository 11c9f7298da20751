"""The way into the solvers: each point of a grid goes to the solver that suits its penalty."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.families import Response
from pathwise.solvers.design import Checkpoint, Design, Solutions, make_design, merge, to_path
from pathwise.solvers.kernels.state import ASCENT, DUAL, GROUP, LASSO, make_problem
from pathwise.solvers.lars import find_knots
from pathwise.solvers.null_space import find_null_space, fit_null
from pathwise.solvers.paths import separable_path, unscreened_path
from pathwise.solvers.problem import PATH_TOLERANCE, Estimator, Grid, Path
from pathwise.solvers.ridge import reduced_ridge_path
from pathwise.solvers.unpenalized import as_solutions, fit_unpenalized, independent, unpenalized_path

_MARGIN = 0.9  # so that the residual still holds after the rounding of a change of units
_WIDEST_NET = 5000  # features per unit of alpha, past which an elastic net's support may outgrow a dense Hessian
_SAME = 1e-11  # columns this close, with an SD of at most 1, are duplicates


class Route(IntEnum):
    """The solver for a point, in the order of solving. The lasso comes last, since it zeroes duplicated columns."""

    UNPENALIZED = 0
    FUSION_ONLY = 1
    RIDGE = 2
    DUAL_NEWTON = 3  # fusion with another penalty, or a very wide elastic net
    SEPARABLE = 4  # the lasso, the group lasso and the elastic net


def solve(
    X: Floats,
    response: Response,
    estimator: Estimator,
    grid: Grid,
    *,
    tolerance: float = PATH_TOLERANCE,
    checkpoint: Checkpoint | None = None,
    clusters: Indices | None = None,
) -> Path:
    """Minimise the mean loss plus the method's penalty at every point of the grid.

    `checkpoint` is called between batches of work, and may raise to cancel. `clusters` labels each row's patient, and
    makes `Path.covariance` a sandwich estimate in which only patients are independent.
    """
    return solve_design(make_design(X, response, estimator), grid, tolerance, checkpoint or (lambda: None), clusters)


def knots(X: Floats, response: Response, estimator: Estimator) -> Path:
    """Every knot of `lars` or `lar`, from zero to the path's end, with its actions."""
    return find_knots(make_design(X, response, estimator)).path()


def solve_design(
    design: Design, grid: Grid, tolerance: float, checkpoint: Checkpoint, clusters: Indices | None = None
) -> Path:
    if not design.estimator.method.penalized:
        return unpenalized_path(design, tolerance, clusters)
    if design.estimator.method.homotopy:
        return find_knots(design).at(grid, tolerance)
    strengths, kkt_bound = design.strengths(grid), _MARGIN * tolerance * design.gradient_scale
    routes = _routes(design, strengths)
    parts = []
    for route in np.unique(routes):
        points = np.flatnonzero(routes == route)
        parts.append((points, _solve_route(design, Route(route), strengths[points], kkt_bound, checkpoint)))
    path = to_path(design, grid, merge(parts, len(grid)), tolerance)
    for point in path.separated:  # without a penalty, separation has no finite optimum
        path.converged[point] &= routes[point] != Route.UNPENALIZED
    return path


def _routes(design: Design, strengths: Floats) -> Indices:
    l1, l2, fusion = strengths.T > 0
    p, n = design.Z.shape
    routes = np.where(l1, Route.SEPARABLE, Route.RIDGE)
    routes[fusion | (l1 & l2 & (p > max(n, _WIDEST_NET * design.l1_ratio)))] = Route.DUAL_NEWTON
    routes[~l1 & ~l2] = np.where(fusion, Route.FUSION_ONLY, Route.UNPENALIZED)[~l1 & ~l2]
    return routes


def _solve_route(
    design: Design, route: Route, strengths: Floats, kkt_bound: float, checkpoint: Checkpoint
) -> Solutions:
    Z, points = design.Z, len(strengths)
    if route == Route.UNPENALIZED:
        solutions = as_solutions(fit_unpenalized(Z, design.loss, independent(Z, design.loss), kkt_bound))
        separated = dict.fromkeys(range(points), solutions.separated[0]) if solutions.separated else {}
        return replace(solutions.take(np.zeros(points, np.intp)), separated=separated)

    null_space = find_null_space(design, only_fusion=route == Route.FUSION_ONLY)
    if route != Route.FUSION_ONLY:
        Z[null_space.members] = null_space.sums  # an unpenalised feature that depends on earlier ones gets 0
    if (route == Route.FUSION_ONLY and not design.penalty.l1_fusion) or (route == Route.RIDGE and len(Z) > Z.shape[1]):
        solutions = reduced_ridge_path(design, null_space, strengths, kkt_bound, checkpoint)
    else:
        start, gradient = (design.null,) * 2 if route == Route.FUSION_ONLY else fit_null(design, null_space)
        solver = LASSO if route in (Route.RIDGE, Route.SEPARABLE) else DUAL
        penalty = design.penalty._replace(
            fixed_ridge=null_space.ridge_by_row(len(Z)), l1_fusion=design.penalty.l1_fusion and solver == DUAL
        )
        if route == Route.SEPARABLE and not strengths[:, 1].any():
            Z[_redundant_rows(design)] = 0.0
        if design.estimator.solver == "gradient_ascent":
            solver = ASCENT
        elif design.groups is not None:
            solver = GROUP
        path = separable_path if solver in (LASSO, GROUP) else unscreened_path
        solutions = path(
            make_problem(Z, design.loss, penalty, solver), start, gradient, strengths, kkt_bound, checkpoint
        )
    if len(null_space.separated):
        return replace(solutions, separated=dict.fromkeys(range(points), null_space.separated))
    return solutions


def _redundant_rows(design: Design) -> Indices:
    """The rows of Z whose feature or group repeats one with a smaller factor, or an earlier one with the same."""
    Z, groups, order = design.Z, design.groups, np.append(-1, design.features)
    if design.estimator.factors is not None:
        order = np.lexsort((order, design.penalty.factors)).argsort()
    if groups is None:
        return _later_duplicates(Z, design.penalized, order)
    starts = groups.starts
    repeats = _later_duplicates(groups.projections(Z, _probe(Z.shape[1])), design.penalized[starts], order[starts])
    return np.flatnonzero(np.repeat(np.isin(np.arange(len(starts)), repeats), groups.sizes[starts]))


def _probe(rows: int) -> Floats:
    """A fixed vector that no real feature is orthogonal to."""
    return np.asarray(np.sin(np.arange(rows) ** 1.5))


def _later_duplicates(Z: Floats, among: Mask, order: Indices) -> Indices:
    """The rows of Z that equal, up to sign, a row that comes earlier in `order`.

    The lasso could share a coefficient among such duplicates in any way, so only the first is kept.
    """
    rows, n = np.flatnonzero(among), Z.shape[1]
    hashes = (Z @ _probe(n))[rows] / np.sqrt(n)  # only rows with equal hashes need comparing
    ranked = np.argsort(np.abs(hashes))
    near = np.diff(np.abs(hashes[ranked])) < _SAME
    if not near.any():
        return rows[:0]
    duplicates = []
    for start, stop in np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2):
        candidates = rows[ranked[start : stop + 1]]
        candidates = candidates[np.argsort(order[candidates])]
        while len(candidates) > 1:
            first, others = Z[candidates[0]], Z[candidates[1:]]
            gaps = np.abs(others - np.sign(others @ first)[:, None] * first).max(axis=1)
            same = gaps <= _SAME * np.abs(first).max()
            duplicates.append(candidates[1:][same])
            candidates = candidates[1:][~same]
    return np.concatenate([rows[:0], *duplicates])
