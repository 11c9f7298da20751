"""The data as the kernels want it, and the way back to the caller's units.

Features are centred, and the outcome and the largest penalised feature have an SD of 1, so that the kernels'
constants hold whatever the units. The strengths are converted to match, which leaves the problem the same.
"""

from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError
from pathwise.families import Response
from pathwise.solvers.kernels.losses import values_and_slopes
from pathwise.solvers.kernels.scaling import gather, standardize
from pathwise.solvers.kernels.state import BINOMIAL, COX_BRESLOW, COX_EFRON, GAUSSIAN, Loss, Penalty
from pathwise.solvers.neighbours import arrange, link
from pathwise.solvers.problem import Estimator, Grid

_SMALLEST_GRADIENT = 1e-5  # with no signal at all, a residual relative to the gradient would measure only rounding
_PIECE = 64
_KINDS = {"logistic": BINOMIAL, "squared": GAUSSIAN, "cox_efron": COX_EFRON, "cox_breslow": COX_BRESLOW}


@dataclass(frozen=True)
class Design:
    estimator: Estimator
    Z: Floats  # row 0 is the intercept (all zero for Cox), then one row per feature that varies
    loss: Loss
    rows: Indices  # the caller's row behind each observation
    features: Indices  # the caller's column behind each row of Z, from row 1
    divisors: Floats  # what each of those was divided by
    unit: float  # the divisor's share that the penalty must not see
    penalized: Mask  # by row of Z
    edges: Indices  # pairs of rows of Z
    means: Floats
    scales: Floats
    y_mean: float
    y_scale: float
    penalty: Penalty
    null: Floats  # the coefficients of the model with no features
    null_gradient: Floats

    @property
    def steepest(self) -> float:
        """What residuals are measured against."""
        return max(float(np.abs(self.null_gradient).max()), _SMALLEST_GRADIENT)

    @property
    def linear_unit(self) -> float:
        """The caller's strength that equals 1 here, for a penalty on absolute values."""
        return self.unit * self.y_scale

    @property
    def lasso_share(self) -> float:
        """How much of λ falls on absolute values; the rest falls on squares."""
        shrinkage = self.estimator.method.shrinkage
        return self.estimator.alpha if shrinkage == "mixed" else 0.0 if shrinkage == "l2" else 1.0

    def strengths(self, grid: Grid) -> Floats:
        """Points by (l1, l2, fusion)."""
        strengths = np.zeros((len(grid), 3))
        if grid.lambdas is not None:
            strengths[:, 0] = grid.lambdas * self.lasso_share / self.linear_unit
            strengths[:, 1] = grid.lambdas * (1 - self.lasso_share) / self.unit**2
        if grid.lambda_fusion is not None and len(self.edges):
            strengths[:, 2] = grid.lambda_fusion / (self.linear_unit if self.penalty.absolute else self.unit**2)
        return strengths


def make_penalty(penalized: Mask, edges: Indices | None = None, absolute: bool = False) -> Penalty:
    size = len(penalized)
    offsets, neighbours, cuts = np.zeros(size + 1, np.intp), np.zeros(0, np.intp), np.arange(0, size, _PIECE)
    chained = True
    if edges is not None and len(edges):
        chained = bool((np.ptp(edges, axis=1) == 1).all() and np.bincount(edges.min(axis=1)).max() == 1)
        ends = np.concatenate([edges, edges[:, ::-1]])
        neighbours = ends[np.argsort(ends[:, 0] * size + ends[:, 1], kind="stable"), 1]
        offsets[1:] = np.bincount(ends[:, 0], minlength=size).cumsum()
        opened = np.bincount(edges.min(axis=1), minlength=size) - np.bincount(edges.max(axis=1), minlength=size)
        uncrossed = np.concatenate([[0], np.flatnonzero(opened.cumsum() == 0) + 1])
        cuts = np.unique(uncrossed[np.searchsorted(uncrossed, cuts, side="right") - 1])
    pieces = np.append(cuts, size)
    return Penalty(penalized.astype(float), np.zeros(size), offsets, neighbours, pieces, chained, absolute)


def make_design(X: Floats, response: Response, estimator: Estimator) -> Design:
    n, p = X.shape
    loss, rows, y_mean, y_scale = _make_loss(response)
    order = arrange(estimator, p)
    Z, means, scales = np.empty((p + 1, n)), np.empty(p), np.empty(p)
    Z[0] = not response.family.has_time
    _transpose(X, rows, order, Z[1:])
    means[order], scales[order] = standardize(Z[1:])
    if not np.isfinite(scales).all():
        raise InvalidInputError("invalid_value", "A feature has a missing, infinite or enormous value. Correct it.")
    features = order[scales[order] > 0]
    Z = Z[: len(features) + 1]

    penalized = (scales > 0) & estimator.method.penalized
    penalized[list(estimator.unpenalized)] = False
    divisors, unit = scales[features], 1.0
    if not estimator.standardize and penalized.any():
        unit = float(scales[penalized].max())
        divisors = np.where(penalized[features], unit, divisors)
        Z[1:] *= (scales[features] / divisors)[:, None]
    row_of = np.zeros(p, np.intp)
    row_of[features] = np.arange(1, len(Z))
    edges = row_of[link(estimator, penalized)]
    by_row = np.concatenate([[False], penalized[features]])
    null = np.zeros(len(Z))
    null[0] = np.log(loss.y.sum() / (n - loss.y.sum())) if loss.kind == BINOMIAL else 0.0
    return Design(
        estimator=estimator,
        Z=Z,
        loss=loss,
        rows=rows,
        features=features,
        divisors=divisors,
        unit=unit,
        penalized=by_row,
        edges=edges,
        means=means,
        scales=scales,
        y_mean=y_mean,
        y_scale=y_scale,
        penalty=make_penalty(by_row, edges, absolute=estimator.method.fusion == "l1"),
        null=null,
        null_gradient=Z @ values_and_slopes(loss, null[0] * Z[:1])[1][0],
    )


def _transpose(X: Floats, rows: Indices, columns: Indices, out: Floats) -> None:
    X = np.asarray(X, np.float64)
    if not (X.flags.c_contiguous or X.flags.f_contiguous):
        X = np.ascontiguousarray(X)
    flat = X.ravel(order="K").view()
    flat.flags.writeable = False  # so that one compiled kernel serves read-only matrices too
    gather(flat, rows * (X.strides[0] // 8), columns * (X.strides[1] // 8), out)


def _make_loss(response: Response) -> tuple[Loss, Indices, float, float]:
    """The loss, its order of rows, and the mean and SD taken out of a continuous outcome."""
    y, rows, no_groups = np.array(response.y, np.float64), np.arange(len(response.y)), np.zeros(0, np.intp)
    kind = _KINDS[response.family.loss]
    if not response.family.has_events:
        mean, scale = float(y.mean()), float(y.std()) if np.ptp(y) else 1.0
        return Loss(kind, (y - mean) / scale if np.ptp(y) else 0 * y, no_groups), rows, mean, scale
    if not response.is_informative:
        raise InvalidInputError(
            "too_few_events", "The rows to fit on lack events or non-events. Add rows, or use fewer folds."
        )
    if response.time is None:
        return Loss(kind, y, no_groups), rows, 0.0, 1.0
    rows = np.lexsort((y, -response.time))  # whoever is censored at an event's time is still at risk of it
    y, time = y[rows], response.time[rows]
    starts = np.flatnonzero((y[1:] != y[:-1]) | ((y[1:] == 1) & (time[1:] != time[:-1]))) + 1
    return Loss(kind, y, np.concatenate([[0], starts, [len(y)]])), rows, 0.0, 1.0
