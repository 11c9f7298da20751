"""The way into the solvers: each point of a grid goes to the path that suits its penalty."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families import Response
from pathwise.solvers.copies import later_copies
from pathwise.solvers.design import Design, make_design
from pathwise.solvers.fits import Checkpoint, Fits, merge, to_path
from pathwise.solvers.free import fit_null, free_directions
from pathwise.solvers.kernels.state import ASCENT, DUAL, LASSO, Problem
from pathwise.solvers.lars import find_knots
from pathwise.solvers.linked import linked_path
from pathwise.solvers.problem import PATH_TOLERANCE, Estimator, Grid, Path
from pathwise.solvers.quadratic import quadratic_path
from pathwise.solvers.separable import separable_path
from pathwise.solvers.unpenalized import as_fits, fit_free, independent, unpenalized_path

_MARGIN = 0.9  # so that the residual still holds after the rounding of a change of units
_WIDEST_NET = 5000  # features per unit of alpha, past which an elastic net's support may outgrow a dense Hessian


class Route(IntEnum):
    """In the order of solving. The lasso comes last, since it blanks duplicated columns."""

    FREE = 0
    FUSION_ONLY = 1
    RIDGE = 2
    LINKED = 3
    SEPARABLE = 4


def solve(
    X: Floats,
    response: Response,
    estimator: Estimator,
    grid: Grid,
    *,
    tolerance: float = PATH_TOLERANCE,
    checkpoint: Checkpoint | None = None,
) -> Path:
    """Minimise the mean loss plus the method's penalty at every point of the grid.

    `checkpoint` is called between stretches of work, and may raise to cancel.
    """
    return solve_design(make_design(X, response, estimator), grid, tolerance, checkpoint or (lambda: None))


def knots(X: Floats, response: Response, estimator: Estimator) -> Path:
    """Every knot of `lars` or `lar`, from zero to the path's end, with its actions."""
    return find_knots(make_design(X, response, estimator)).path()


def solve_design(design: Design, grid: Grid, tolerance: float, checkpoint: Checkpoint) -> Path:
    if not design.estimator.method.penalized:
        return unpenalized_path(design, tolerance)
    if design.estimator.method.homotopy:
        return find_knots(design).at(grid, tolerance)
    strengths, aim = design.strengths(grid), _MARGIN * tolerance * design.steepest
    routes = _routes(design, strengths)
    parts = []
    for route in np.unique(routes):
        points = np.flatnonzero(routes == route)
        parts.append((points, _follow(design, Route(route), strengths[points], aim, checkpoint)))
    path = to_path(design, grid, merge(parts, len(grid)), tolerance)
    for point in path.separated:
        path.converged[point] &= routes[point] != Route.FREE  # no ridge holds the unpenalised fit
    return path


def _routes(design: Design, strengths: Floats) -> Indices:
    l1, l2, fusion = strengths.T > 0
    p, n = design.Z.shape
    routes = np.where(l1, Route.SEPARABLE, Route.RIDGE)
    routes[fusion | (l1 & l2 & (p > max(n, _WIDEST_NET * design.lasso_share)))] = Route.LINKED
    routes[~l1 & ~l2] = np.where(fusion, Route.FUSION_ONLY, Route.FREE)[~l1 & ~l2]
    return routes


def _follow(design: Design, route: Route, strengths: Floats, aim: float, checkpoint: Checkpoint) -> Fits:
    Z, points = design.Z, len(strengths)
    if route == Route.FREE:
        fits = as_fits(fit_free(Z, design.loss, independent(Z, design.loss), aim))
        separated = dict.fromkeys(range(points), fits.separated[0]) if fits.separated else {}
        return replace(fits.take(np.zeros(points, np.intp)), separated=separated)

    free = free_directions(design, only_fusion=route == Route.FUSION_ONLY)
    if route != Route.FUSION_ONLY:
        Z[free.members] = free.sums  # an unpenalised feature that depends on earlier ones gets 0
    if (route == Route.FUSION_ONLY and not design.penalty.absolute) or (route == Route.RIDGE and len(Z) > Z.shape[1]):
        fits = quadratic_path(design, free, strengths, aim, checkpoint)
    else:
        start, gradient = (design.null,) * 2 if route == Route.FUSION_ONLY else fit_null(design, free)
        solver = LASSO if route in (Route.RIDGE, Route.SEPARABLE) else DUAL
        penalty = design.penalty._replace(
            floor=free.floor_by_row(len(Z)), absolute=design.penalty.absolute and solver == DUAL
        )
        if route == Route.SEPARABLE and not strengths[:, 1].any():
            Z[later_copies(Z, design.penalized, np.append(-1, design.features))] = 0.0
        if design.estimator.solver == "gradient_ascent":
            solver = ASCENT
        path = separable_path if solver == LASSO else linked_path
        fits = path(Problem(Z, design.loss, penalty, solver), start, gradient, strengths, aim, checkpoint)
    return replace(fits, separated=dict.fromkeys(range(points), free.separated)) if len(free.separated) else fits
