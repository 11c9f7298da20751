"""Penalty grids that run from a nearly null to a nearly free fit, whatever the data's units."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.solvers.design import Design, make_design
from pathwise.solvers.free import components, fit_null, free_directions
from pathwise.solvers.kernels.state import GAUSSIAN
from pathwise.solvers.kernels.variation import fused
from pathwise.solvers.lars import find_knots
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.quadratic import Differences

Values = float | Sequence[float] | Floats | None


def make_grid(
    X: Floats,
    response: Response,
    estimator: Estimator,
    *,
    lambdas: Values = None,
    lambda_fusion: Values = None,
    l1_norms: Values = None,
    n_lambda: int | None = None,
    n_lambda_fusion: int | None = None,
    lambda_min_ratio: float | None = None,
    design: Design | None = None,
) -> Grid:
    """The given values in order, and automatic ones where none are given. A `design` at hand spares making one."""
    method = estimator.method
    scaled: Callable[[], Design] = cache(lambda: design or make_design(X, response, estimator))
    if method.homotopy:
        if l1_norms is None:
            knots = find_knots(scaled())
            l1_norms = np.linspace(0, knots.norms(knots.values).max(), n_lambda or method.n_lambda)
        return Grid(l1_norms=np.unique(np.asarray(l1_norms, float)))

    depth = 1e-2 if X.shape[1] > X.shape[0] else 1e-4
    fusions = levels = None
    if method.fusion:
        if lambda_fusion is None:
            top, bottom = _fusion_range(scaled(), depth)
            alone = not method.shrinkage
            bottom = top * lambda_min_ratio if alone and lambda_min_ratio else bottom
            lambda_fusion = _spaced(top, bottom, n_lambda_fusion or method.n_lambda_fusion)
        fusions = _falling(lambda_fusion)
    if method.shrinkage:
        if lambdas is None:
            top, bottom = _lambda_range(scaled(), depth, 0.0 if fusions is None else fusions[-1])
            bottom = top * lambda_min_ratio if lambda_min_ratio else bottom
            lambdas = _spaced(top, bottom, n_lambda or method.n_lambda)
        levels = _falling(lambdas)
    if levels is None or fusions is None:
        return Grid(levels, fusions)
    return Grid(np.tile(levels, len(fusions)), np.repeat(fusions, len(levels)))


def _falling(values: Values) -> Floats:
    return np.unique(np.asarray(values, float))[::-1].copy()


def _spaced(top: float, bottom: float, count: int) -> Floats:
    return top * (bottom / top) ** np.linspace(0, 1, count)


def _lambda_range(design: Design, depth: float, least_fusion: float) -> tuple[float, float]:
    if design.lasso_share == 0:
        # The effective number of parameters is at most the Hessian's trace over λ.
        curvatures = _curvatures(design, design.Z[1:])[design.penalized[1:]]
        top = 10 * curvatures.sum() if len(curvatures) else 1.0
        return top * design.unit**2, _negligible(design) * design.unit**2
    gradient = fit_null(design, free_directions(design))[1]
    if design.penalty.absolute:
        gradient = fused(design.penalty, gradient, least_fusion / design.linear_unit)
    top = max(np.abs(gradient).max(), 1e-5 * design.steepest) * design.linear_unit / design.lasso_share
    return top, top * depth


def _fusion_range(design: Design, depth: float) -> tuple[float, float]:
    labels = components(design)
    if design.penalty.absolute:
        # A chain first splits where the running sum of its centred gradients passes the penalty.
        gradient = fit_null(design, free_directions(design))[1]
        running = np.cumsum(gradient - (np.bincount(labels, gradient) / np.bincount(labels))[labels])
        top = max(np.abs(running).max(), 1e-5 * design.steepest)
        return top * design.linear_unit, min(top, design.steepest) * depth * design.linear_unit
    trace = _curvatures(design, Differences(design, labels).columns(design.Z)).sum()
    bottom = _negligible(design)
    if not design.estimator.method.shrinkage:
        return max(10 * trace, 1e4 * bottom) * design.unit**2, bottom * design.unit**2
    return max(trace, 1e3 * bottom) * design.unit**2, 10 * bottom * design.unit**2  # few values, so a narrower range


def _curvatures(design: Design, columns: Floats) -> Floats:
    """The null model's Hessian diagonal, or near it for Cox."""
    y = design.loss.y
    weight = 1.0 if design.loss.kind == GAUSSIAN else y.mean() if len(design.loss.groups) else y.var()
    return np.asarray(weight * np.einsum("ji,ji->j", columns, columns) / len(y))


def _negligible(design: Design) -> float:
    """A ridge far below the curvature that the data give a typical direction."""
    curvatures = _curvatures(design, design.Z)[design.penalized]
    if not len(curvatures):
        return 1e-4
    crowding = len(curvatures) / design.Z.shape[1]
    ridge = 1e-3 * crowding * np.median(curvatures) if crowding > 1 else 1e-4 * curvatures.min()
    return float(max(ridge, 1e-8 * curvatures.max()))  # any less is lost in the largest feature's rounding
