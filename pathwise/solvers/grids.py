"""Penalty grids that run from a nearly null to a nearly free fit, whatever the data's units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.solvers.design import Design, make_design
from pathwise.solvers.kernels.losses import information
from pathwise.solvers.kernels.penalties import denoised
from pathwise.solvers.kernels.state import GAUSSIAN
from pathwise.solvers.lars import find_knots
from pathwise.solvers.loss import counted_rows, root_weighted
from pathwise.solvers.null_space import components, find_null_space, fit_null
from pathwise.solvers.paths import largest_l1
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.ridge import Differences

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

    min_ratio = 1e-2 if X.shape[1] > len(counted_rows(response)) else 1e-4
    fusions = levels = None
    # The L1 and L2 parts scale differently with the outcome, so a mix of them is stated for an SD of 1.
    empty = Grid(outcome_sd=scaled().y_scale if method.shrinkage == "mixed" and lambdas is None else 1.0)
    if method.fusion:
        if lambda_fusion is None:
            largest, smallest = _fusion_range(scaled(), min_ratio)
            alone = not method.shrinkage
            smallest = largest * lambda_min_ratio if alone and lambda_min_ratio else smallest
            lambda_fusion = _log_spaced(largest, smallest, n_lambda_fusion or method.n_lambda_fusion)
        fusions = _descending(lambda_fusion)
    if method.shrinkage:
        if lambdas is None:
            l1_ratio, least_fusion = empty.shares(scaled().l1_ratio)[0], 0.0 if fusions is None else fusions[-1]
            largest, smallest = _lambda_range(scaled(), l1_ratio, min_ratio, least_fusion)
            smallest = largest * lambda_min_ratio if lambda_min_ratio else smallest
            lambdas = _log_spaced(largest, smallest, n_lambda or method.n_lambda)
        levels = _descending(lambdas)
    if levels is None or fusions is None:
        return replace(empty, lambdas=levels, lambda_fusion=fusions)
    return Grid(np.tile(levels, len(fusions)), np.repeat(fusions, len(levels)))


def _descending(values: Values) -> Floats:
    return np.unique(np.asarray(values, float))[::-1].copy()


def _log_spaced(largest: float, smallest: float, count: int) -> Floats:
    return largest * (smallest / largest) ** np.linspace(0, 1, count)


def _lambda_range(design: Design, l1_ratio: float, min_ratio: float, least_fusion: float) -> tuple[float, float]:
    """With an L1 part, λmax = max |null gradient| / (factor * l1_ratio). A ridge has no λmax.

    The grid's end is set by the median factor, or one small factor would hold every other feature out of the path.
    """
    given, penalized = design.estimator.factors, design.penalized[1:]
    factors = np.ones(1) if given is None or not penalized.any() else given[design.features[penalized]]
    typical = float(np.median(factors))
    if l1_ratio == 0:
        # The effective number of parameters is at most the Hessian's trace over λ.
        curvatures = _curvatures(design, design.Z[1:])[penalized] / factors
        largest = 10 * curvatures.sum() if len(curvatures) else 1.0
        return largest * design.x_scale**2, _smallest_ridge(design) / typical * design.x_scale**2
    gradient = fit_null(design, find_null_space(design))[1]
    if design.penalty.l1_fusion:
        gradient = denoised(design.penalty, gradient, least_fusion / design.l1_scale)
    least, unit = 1e-5 * design.gradient_scale / typical, design.l1_scale / l1_ratio
    largest = end = max(largest_l1(design.penalty, gradient), least)
    if given is not None:
        gradient[design.penalized] *= factors / typical
        end = min(largest, max(largest_l1(design.penalty, gradient), least))
    return largest * unit, end * unit * min_ratio


def _fusion_range(design: Design, min_ratio: float) -> tuple[float, float]:
    labels = components(design)
    if design.penalty.l1_fusion:
        # A chain first splits where the running sum of its centred gradients passes the penalty.
        gradient = fit_null(design, find_null_space(design))[1]
        running = np.cumsum(gradient - (np.bincount(labels, gradient) / np.bincount(labels))[labels])
        largest = max(np.abs(running).max(), 1e-5 * design.gradient_scale)
        return largest * design.l1_scale, min(largest, design.gradient_scale) * min_ratio * design.l1_scale
    trace = _curvatures(design, Differences(design, labels).columns(design.Z)).sum()
    smallest = _smallest_ridge(design)
    if not design.estimator.method.shrinkage:
        return max(10 * trace, 1e4 * smallest) * design.x_scale**2, smallest * design.x_scale**2
    # A grid with two penalties has few values of this one, so its range is narrower.
    return max(trace, 1e3 * smallest) * design.x_scale**2, 10 * smallest * design.x_scale**2


def _curvatures(design: Design, columns: Floats) -> Floats:
    """The null model's Hessian diagonal, or near it for Cox."""
    loss, y, ones = design.loss, design.loss.y, design.Z[:1]
    if loss.is_binary:
        weight = information(ones, loss, design.null[0] * ones[0])[0, 0]
    else:
        weight = 1.0 if loss.kind == GAUSSIAN else np.mean(loss.weights * y)
    columns = root_weighted(loss, columns)
    return np.asarray(weight * np.einsum("ji,ji->j", columns, columns) / len(y))


def _smallest_ridge(design: Design) -> float:
    """A ridge far below the curvature that the data give a typical direction."""
    curvatures = _curvatures(design, design.Z)[design.penalized]
    if not len(curvatures):
        return 1e-4
    p_over_n = len(curvatures) / design.Z.shape[1]
    ridge = 1e-3 * p_over_n * np.median(curvatures) if p_over_n > 1 else 1e-4 * curvatures.min()
    return float(max(ridge, 1e-8 * curvatures.max()))  # a smaller ridge would be lost to rounding
