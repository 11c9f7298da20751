"""The problem as the kernels take it, and the way from their solutions back to the caller's units.

Features are centred, and the outcome and the largest penalised feature have an SD of 1, so that the kernels' constants
hold whatever the units. The strengths are converted to match, which leaves the problem the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError
from pathwise.families import Response
from pathwise.solvers.groups import Groups, make_groups
from pathwise.solvers.kernels.losses import losses_and_gradients
from pathwise.solvers.kernels.scaling import gather, standardize
from pathwise.solvers.kernels.state import Loss, Penalty
from pathwise.solvers.loss import make_loss, null_intercept
from pathwise.solvers.neighbours import feature_order, fused_pairs
from pathwise.solvers.problem import Estimator, Grid, Path

_SMALLEST_GRADIENT = 1e-5  # with no signal at all, a residual relative to the gradient would measure only rounding
_BLOCK = 64  # features in a block of the squared fusion's proximal operator, unless an edge would be cut
Checkpoint = Callable[[], None]


@dataclass(frozen=True)
class Design:
    estimator: Estimator
    Z: Floats  # row 0 is the intercept (all zero for Cox), then one row per feature that varies
    loss: Loss
    rows: Indices  # the caller's row behind each observation; rows of weight 0 are left out
    features: Indices  # the caller's column behind each row of Z, from row 1
    divisors: Floats  # what each of those was divided by
    x_scale: float  # the penalised features' common divisor when they are not standardised; otherwise 1
    penalized: Mask  # by row of Z
    edges: Indices  # pairs of rows of Z
    groups: Groups | None  # of the group lasso, whose rows of Z are orthonormal combinations of each group's features
    means: Floats
    scales: Floats
    y_mean: float
    y_scale: float
    penalty: Penalty
    null: Floats  # the coefficients of the model with no features
    null_gradient: Floats

    @property
    def gradient_scale(self) -> float:
        """The null model's largest gradient entry, which KKT residuals are reported relative to."""
        return max(float(np.abs(self.null_gradient).max()), _SMALLEST_GRADIENT)

    @property
    def l1_scale(self) -> float:
        """What the caller's L1 strengths are divided by. Those on squares are divided by `x_scale`²."""
        return self.x_scale * self.y_scale

    @property
    def l1_ratio(self) -> float:
        """The share of λ that multiplies |β|₁; the rest multiplies |β|²/2. `Grid.shares` allows for units."""
        shrinkage = self.estimator.method.shrinkage
        return self.estimator.alpha if shrinkage == "mixed" else 0.0 if shrinkage == "l2" else 1.0

    def strengths(self, grid: Grid) -> Floats:
        """Points by (l1, l2, fusion)."""
        strengths = np.zeros((len(grid), 3))
        if grid.lambdas is not None:
            l1, l2 = grid.shares(self.l1_ratio)
            strengths[:, 0] = grid.lambdas * l1 / self.l1_scale
            strengths[:, 1] = grid.lambdas * l2 / self.x_scale**2
        if grid.lambda_fusion is not None and len(self.edges):
            strengths[:, 2] = grid.lambda_fusion / (self.l1_scale if self.penalty.l1_fusion else self.x_scale**2)
        return strengths


def make_penalty(
    factors: Floats | Mask, edges: Indices | None = None, l1_fusion: bool = False, groups: Groups | None = None
) -> Penalty:
    """`factors` are by row of Z, and `edges` are pairs of those rows."""
    size, multipliers = len(factors), np.asarray(factors * (1 if groups is None else np.sqrt(groups.ranks)), float)
    group_sizes = np.zeros(0, np.intp) if groups is None else groups.sizes
    indptr, neighbours, cuts = np.zeros(size + 1, np.intp), np.zeros(0, np.intp), np.arange(0, size, _BLOCK)
    is_chain = True
    if edges is not None and len(edges):
        is_chain = bool((np.ptp(edges, axis=1) == 1).all() and np.bincount(edges.min(axis=1)).max() == 1)
        is_chain &= not np.ptp(multipliers[edges], axis=1).any()
        ends = np.concatenate([edges, edges[:, ::-1]])
        neighbours = ends[np.argsort(ends[:, 0] * size + ends[:, 1], kind="stable"), 1]
        indptr[1:] = np.bincount(ends[:, 0], minlength=size).cumsum()
        opened = np.bincount(edges.min(axis=1), minlength=size) - np.bincount(edges.max(axis=1), minlength=size)
        uncrossed = np.concatenate([[0], np.flatnonzero(opened.cumsum() == 0) + 1])
        cuts = np.unique(uncrossed[np.searchsorted(uncrossed, cuts, side="right") - 1])
    block_bounds = np.append(cuts, size)
    return Penalty(multipliers, np.zeros(size), group_sizes, indptr, neighbours, block_bounds, is_chain, l1_fusion)


def make_design(X: Floats, response: Response, estimator: Estimator) -> Design:
    scaled = make_loss(response)
    loss, rows, n, p = scaled.loss, scaled.rows, len(scaled.rows), X.shape[1]
    order = feature_order(estimator, p)
    Z, means, scales = np.empty((p + 1, n)), np.empty(p), np.empty(p)
    Z[0] = not response.family.has_time
    _transpose(X, rows, order, Z[1:])
    means[order], scales[order] = standardize(Z[1:], loss.weights)
    if not np.isfinite(scales).all():
        raise InvalidInputError("invalid_value", "A feature has a missing, infinite or enormous value. Correct it.")
    features = order[scales[order] > 0]
    Z = Z[: len(features) + 1]

    penalized = (scales > 0) & estimator.method.penalized
    penalized[list(estimator.unpenalized)] = False
    divisors, x_scale = scales[features], 1.0
    if not estimator.standardize and penalized.any():
        x_scale = float(scales[penalized].max())
        divisors = np.where(penalized[features], x_scale, divisors)
        Z[1:] *= (scales[features] / divisors)[:, None]
    row_of = np.zeros(p, np.intp)
    row_of[features] = np.arange(1, len(Z))
    edges = row_of[fused_pairs(estimator, penalized)]
    by_row = np.concatenate([[False], penalized[features]])
    factors = by_row if estimator.factors is None else by_row * np.append(0.0, estimator.factors[features])
    groups = None
    if estimator.groups is not None:
        groups = make_groups(Z, np.append(0, estimator.groups[features]), by_row, loss.weights)
    null = np.zeros(len(Z))
    null[0] = null_intercept(response.family, loss)
    return Design(
        estimator=estimator,
        Z=Z,
        loss=loss,
        rows=rows,
        features=features,
        divisors=divisors,
        x_scale=x_scale,
        penalized=by_row,
        edges=edges,
        groups=groups,
        means=means,
        scales=scales,
        y_mean=scaled.y_mean,
        y_scale=scaled.y_scale,
        penalty=make_penalty(factors, edges, estimator.method.fusion == "l1", groups),
        null=null,
        null_gradient=Z @ losses_and_gradients(loss, null[0] * Z[:1])[1][0],
    )


def _transpose(X: Floats, rows: Indices, columns: Indices, out: Floats) -> None:
    X = np.asarray(X, np.float64)
    if not (X.flags.c_contiguous or X.flags.f_contiguous):
        X = np.ascontiguousarray(X)
    flat = X.ravel(order="K").view()
    flat.flags.writeable = False  # so that one compiled kernel serves read-only matrices too
    gather(flat, rows * (X.strides[0] // 8), columns * (X.strides[1] // 8), out)


@dataclass(frozen=True)
class Solutions:
    """Solutions in the design's units. `values` is points by `used`: the rows of Z that may be non-zero, in order."""

    used: Indices
    values: Floats
    objectives: Floats
    residuals: Floats
    separated: dict[int, Indices] = field(default_factory=dict)  # point -> rows of Z

    def where(self, kept: Mask) -> "Solutions":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def take(self, points: Indices) -> "Solutions":
        return Solutions(self.used, self.values[points], self.objectives[points], self.residuals[points])


def merge(parts: Sequence[tuple[Indices, Solutions]], points: int) -> Solutions:
    """Put each part's solutions at its points."""
    if len(parts) == 1:
        return parts[0][1]
    used = np.unique(np.concatenate([solutions.used for _, solutions in parts]))
    merged = Solutions(used, np.zeros((points, len(used))), np.empty(points), np.empty(points))
    for where, solutions in parts:
        merged.values[where[:, None], np.searchsorted(used, solutions.used)] = solutions.values
        merged.objectives[where], merged.residuals[where] = solutions.objectives, solutions.residuals
        merged.separated.update({int(where[point]): rows for point, rows in solutions.separated.items()})
    return merged


def to_path(design: Design, grid: Grid, solutions: Solutions, tolerance: float) -> Path:
    """β = value * y_scale / divisor, with the intercept moved to undo the centring."""
    if design.groups is not None:
        used, values = design.groups.coefficients(solutions.used, solutions.values)
        solutions = replace(solutions, used=used, values=values)
    present = np.flatnonzero((solutions.used > 0) & solutions.values.any(axis=0))
    present = present[np.argsort(design.features[solutions.used[present] - 1], kind="stable")]
    positions = solutions.used[present] - 1
    columns = design.features[positions]
    values = solutions.values.take(present, axis=1)
    values *= design.y_scale / design.divisors[positions]
    centred = solutions.values[:, 0] if len(solutions.used) and solutions.used[0] == 0 else 0.0
    residuals = solutions.residuals / design.gradient_scale
    return Path(
        grid=grid,
        intercepts=design.y_mean + design.y_scale * centred - values @ design.means[columns],
        columns=columns,
        values=values,
        means=design.means,
        scales=design.scales,
        objectives=solutions.objectives * design.y_scale**2,
        kkt_residuals=residuals,
        converged=(residuals <= tolerance) & np.isfinite(solutions.objectives),
        separated={point: np.sort(design.features[rows[rows > 0] - 1]) for point, rows in solutions.separated.items()},
    )
