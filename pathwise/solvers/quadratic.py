"""Ridge and smoothing on any number of features, as a ridge in at most as many dimensions as there are rows.

Smoothing becomes a ridge in a basis of differences, found by a banded solve. A ridge's solution lies in the span of
the rows, found by one QR decomposition. Both serve the whole path.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import laplacian

from pathwise.arrays import Floats, Indices
from pathwise.solvers.design import Design, make_penalty
from pathwise.solvers.fits import Checkpoint, Fits
from pathwise.solvers.free import FreeDirections, add_up
from pathwise.solvers.kernels.losses import values_and_slopes
from pathwise.solvers.kernels.state import LASSO, Problem
from pathwise.solvers.neighbours import adjacency
from pathwise.solvers.separable import separable_path


class Differences:
    """Coordinates in which |Dβ|² is the plain sum of squares, for β with mean zero in each component."""

    def __init__(self, design: Design, labels: Indices) -> None:
        self.labels, self.laplacian = labels, laplacian(adjacency(design.edges, len(labels))).tocoo()
        row, column, value = self.laplacian.row, self.laplacian.col, self.laplacian.data
        band = np.zeros(((row - column).max(initial=0) + 1, len(labels)))
        below = row >= column
        np.add.at(band, ((row - column)[below], column[below]), value[below])
        band[0, np.unique(labels, return_index=True)[1]] += 1  # pins each level, which the centred columns ignore
        self.factor = linalg.cholesky_banded(band, lower=True)

    def columns(self, Z: Floats) -> Floats:
        return np.asarray(linalg.lapack.dtbtrs(self.factor, self._centre(Z), uplo="L", overwrite_b=True)[0])

    def coefficients(self, coordinates: Floats) -> Floats:
        return self._centre(linalg.lapack.dtbtrs(self.factor, coordinates, uplo="L", trans="T")[0])

    def _centre(self, A: Floats) -> Floats:
        means = add_up(A, np.arange(len(A)), self.labels) / np.bincount(self.labels)[:, None]
        centred = means.T.take(self.labels, axis=1).T  # in LAPACK's order, so that it is never copied again
        return np.subtract(A, centred, out=centred)


def quadratic_path(
    design: Design, free: FreeDirections, strengths: Floats, tolerance: float, checkpoint: Checkpoint
) -> Fits:
    """`strengths` holds a ridge alone or a squared fusion alone."""
    Z, n, levels = design.Z, design.Z.shape[1], strengths[:, 1] + strengths[:, 2]
    differences = Differences(design, free.labels) if strengths[:, 2].any() else None
    columns = differences.columns(Z) if differences else np.multiply(Z, design.penalized[:, None], order="F")
    span = None
    if len(columns) > n:
        span, columns = linalg.qr(columns, mode="economic", overwrite_a=True, check_finite=False)

    count = len(free.sums)
    reduced = np.ascontiguousarray(np.vstack([free.sums, columns]))
    penalty = make_penalty(np.arange(len(reduced)) >= count)
    penalty.floor[:count] = free.floor
    start = np.zeros(len(reduced))
    start[0] = design.null[0]
    # The way back adds up the coordinates' residuals.
    tighter = tolerance / (np.sqrt(len(columns)) * (4 if differences else 1))
    problem = Problem(reduced, design.loss, penalty, LASSO)
    fits = separable_path(problem, start, start, np.outer(levels, [0.0, 1.0, 0.0]), tighter, checkpoint)
    coordinates = np.zeros((len(levels), len(reduced)))
    coordinates[:, fits.used] = fits.values

    beta = coordinates[:, count:] @ span.T if span is not None else coordinates[:, count:].copy()
    if differences:
        beta = differences.coefficients(beta.T).T
    else:
        beta[:, free.members] = 0.0
    beta[:, free.members] += (coordinates[:, :count] @ free.basis / free.spreads)[:, free.labels]

    # The residual is taken afresh from what is returned.
    gradients = values_and_slopes(design.loss, beta @ Z)[1] @ Z.T
    bends = (differences.laplacian @ beta.T).T if differences else beta * design.penalized
    bends *= levels[:, None]
    gradients += bends
    gradients[:, free.members] += (coordinates[:, :count] * free.floor * free.spreads / free.sizes)[:, free.labels]
    return Fits(np.arange(len(Z)), beta, fits.objectives, np.abs(gradients, out=gradients).max(axis=1))
