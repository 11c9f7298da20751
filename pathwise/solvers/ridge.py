"""Ridge and smoothing on any number of features, as a ridge in at most as many dimensions as there are rows.

With DᵀD = C Cᵀ, smoothing is a ridge on Cᵀβ with the columns C⁻¹ Z, found by a banded solve. A ridge's solution lies in
the span of the observations, so with Z = Q R it is Q times the solution on R (Hastie and Tibshirani, 2004). Both
reductions serve the whole path.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import laplacian

from pathwise.arrays import Floats, Indices
from pathwise.solvers.design import Checkpoint, Design, Solutions, make_penalty
from pathwise.solvers.kernels.losses import losses_and_gradients
from pathwise.solvers.kernels.state import LASSO, make_problem
from pathwise.solvers.neighbours import adjacency
from pathwise.solvers.null_space import NullSpace, sum_by_label
from pathwise.solvers.paths import separable_path


class Differences:
    """Coordinates in which |Dβ|² is the plain sum of squares, for β with mean zero in each component."""

    def __init__(self, design: Design, labels: Indices) -> None:
        self.labels, self.laplacian = labels, laplacian(adjacency(design.edges, len(labels))).tocoo()
        row, column, value = self.laplacian.row, self.laplacian.col, self.laplacian.data
        band = np.zeros(((row - column).max(initial=0) + 1, len(labels)))
        below = row >= column
        np.add.at(band, ((row - column)[below], column[below]), value[below])
        band[0, np.unique(labels, return_index=True)[1]] += 1  # makes DᵀD definite; centred columns are unaffected
        self.factor = linalg.cholesky_banded(band, lower=True)

    def columns(self, Z: Floats) -> Floats:
        return np.asarray(linalg.lapack.dtbtrs(self.factor, self._centre(Z), uplo="L", overwrite_b=True)[0])

    def coefficients(self, coordinates: Floats) -> Floats:
        return self._centre(linalg.lapack.dtbtrs(self.factor, coordinates, uplo="L", trans="T")[0])

    def _centre(self, A: Floats) -> Floats:
        means = sum_by_label(A, np.arange(len(A)), self.labels) / np.bincount(self.labels)[:, None]
        centred = means.T.take(self.labels, axis=1).T  # in LAPACK's order, so that it is never copied again
        return np.subtract(A, centred, out=centred)


def reduced_ridge_path(
    design: Design, null_space: NullSpace, strengths: Floats, tolerance: float, checkpoint: Checkpoint
) -> Solutions:
    """`strengths` holds a ridge alone or a squared fusion alone."""
    Z, n, levels = design.Z, design.Z.shape[1], strengths[:, 1] + strengths[:, 2]
    differences = Differences(design, null_space.labels) if strengths[:, 2].any() else None
    factors = design.penalty.factors  # a feature divided by the root of its factor has a factor of 1
    rescaling = design.penalized / np.sqrt(np.where(design.penalized, factors, 1.0))
    columns = differences.columns(Z) if differences else np.multiply(Z, rescaling[:, None], order="F")
    span = None
    if len(columns) > n:
        span, columns = linalg.qr(columns, mode="economic", overwrite_a=True, check_finite=False)

    count = len(null_space.sums)
    reduced = np.ascontiguousarray(np.vstack([null_space.sums, columns]))
    penalty = make_penalty(np.arange(len(reduced)) >= count)
    penalty.fixed_ridge[:count] = null_space.fixed_ridge
    start = np.zeros(len(reduced))
    start[0] = design.null[0]
    # A feature's KKT residual is a combination of the coordinates' residuals, so those must be smaller.
    tighter = tolerance / (np.sqrt(len(columns)) * (4 if differences else np.sqrt(max(factors.max(), 1))))
    problem = make_problem(reduced, design.loss, penalty, LASSO)
    solutions = separable_path(problem, start, start, np.outer(levels, [0.0, 1.0, 0.0]), tighter, checkpoint)
    coordinates = np.zeros((len(levels), len(reduced)))
    coordinates[:, solutions.used] = solutions.values

    beta = coordinates[:, count:] @ span.T if span is not None else coordinates[:, count:].copy()
    if differences:
        beta = differences.coefficients(beta.T).T
    else:
        beta *= rescaling
    unpenalized, members, labels = coordinates[:, :count], null_space.members, null_space.labels
    beta[:, members] += (unpenalized @ null_space.basis / null_space.spreads)[:, labels]

    # The KKT residual is recomputed on the original features.
    gradients = losses_and_gradients(design.loss, beta @ Z)[1] @ Z.T
    penalty_gradients = (differences.laplacian @ beta.T).T if differences else beta * factors
    penalty_gradients *= levels[:, None]
    gradients += penalty_gradients
    gradients[:, members] += (unpenalized * null_space.fixed_ridge * null_space.spreads / null_space.sizes)[:, labels]
    return Solutions(np.arange(len(Z)), beta, solutions.objectives, np.abs(gradients, out=gradients).max(axis=1))
