"""The directions that a penalty leaves free, and the small ridge that holds them when they separate the outcome."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError
from pathwise.solvers.design import Design
from pathwise.solvers.kernels.state import LASSO, Problem
from pathwise.solvers.neighbours import adjacency
from pathwise.solvers.problem import SEPARATION_RIDGE
from pathwise.solvers.unpenalized import fit_free, independent
from pathwise.solvers.walker import Walker

_MOST_BEYOND_ROWS = 1000
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class FreeDirections:
    """Direction k moves the rows `members[labels == k]` of Z together. Direction 0 is the intercept."""

    members: Indices
    labels: Indices
    basis: Floats  # the combinations of directions to fit: each by itself, unless some depend on others
    sums: Floats  # the columns of those combinations; a direction's summed column has an SD of 1
    spreads: Floats  # what the sums were divided by
    floor: Floats  # the ridge on each direction
    separated: Indices  # rows of Z

    @property
    def sizes(self) -> Indices:
        return np.bincount(self.labels)

    def floor_by_row(self, rows: int) -> Floats:
        """The same ridge for a direction that moves as one, shared out among its members."""
        floor = np.zeros(rows)
        floor[self.members] = (self.floor * self.spreads**2 / self.sizes)[self.labels]
        return floor


def components(design: Design) -> Indices:
    """For each row of Z, the number of its connected set of fused features."""
    return np.asarray(connected_components(adjacency(design.edges, len(design.Z)), directed=False)[1], np.intp)


def add_up(Z: Floats, members: Indices, labels: Indices) -> Floats:
    picker = sparse.csr_array((np.ones(len(members)), (labels, members)), shape=(labels.max() + 1, len(Z)))
    return np.asarray(picker @ Z)


def free_directions(design: Design, *, only_fusion: bool = False) -> FreeDirections:
    """Unpenalised features are free. When fusion is the only penalty, so is the level of each chain."""
    Z, n = design.Z, design.Z.shape[1]
    if only_fusion:
        members, labels = np.arange(len(Z)), components(design)
        if labels.max() > n + _MOST_BEYOND_ROWS:
            raise InvalidInputError(
                "too_many_free_features",
                f"Fusion alone leaves {labels.max()} groups or unlinked features unpenalised, for {n} rows. "
                "Give a positive lambda, as in l2_fused_ridge, or leave the unlinked features out.",
            )
        sums = add_up(Z, members, labels)
        spreads = np.sqrt((sums**2).mean(axis=1))
        constant = spreads <= 1e-12 * np.bincount(labels)  # shares of a whole, for example
        sums[constant], spreads[constant] = 0.0, 1.0
        sums /= spreads[:, None]
    else:
        members = np.flatnonzero(~design.penalized)
        labels, sums, spreads = np.arange(len(members)), Z[members], np.ones(len(members))
    floor, separated, basis = np.zeros(len(sums)), members[:0], np.eye(len(sums))
    if len(sums) > 1:
        fit = fit_free(sums, design.loss, independent(sums, design.loss), _TOLERANCE)
        dependent = np.setdiff1d(np.arange(1, len(sums)), fit.used)
        if len(fit.separated):
            floor[1:], separated = SEPARATION_RIDGE, members[np.isin(labels, fit.separated)]
        elif len(dependent):
            if only_fusion:
                basis -= _idle_share(sums, fit.used, dependent, np.sqrt(np.bincount(labels)) / spreads)
            basis[dependent] = 0.0
            sums = basis @ sums
    return FreeDirections(members, labels, basis, sums, spreads, floor, separated)


def _idle_share(sums: Floats, used: Indices, dependent: Indices, weights: Floats) -> Floats:
    """The part of each direction that changes no prediction. Without it, the coefficients are the smallest.

    When every profile was centred, the chains' sums add up to zero but for rounding. Fitting that rounding would take
    coefficients in the millions, and pinning one chain at zero would shift all the others.
    """
    idle = np.eye(len(sums))[dependent]
    idle[:, used] = -linalg.lstsq(sums[used].T, sums[dependent].T)[0].T
    weights = np.append(0.0, weights[1:])
    return np.asarray(linalg.lstsq((idle * weights).T, np.diag(weights))[0].T @ idle)


def fit_null(design: Design, free: FreeDirections) -> tuple[Floats, Floats]:
    """The best coefficients with every penalised one at zero, and the gradient there of the penalised ones."""
    if len(free.members) == 1:
        return design.null, design.null_gradient * design.penalized
    penalty = design.penalty._replace(floor=free.floor_by_row(len(design.Z)))
    walker = Walker(Problem(design.Z, design.loss, penalty._replace(absolute=False), LASSO), design.null, free.members)
    beta = walker.walk(np.zeros((1, 3)), np.array([1e-3 * _TOLERANCE * design.steepest])).values[0]
    return beta, design.Z @ walker.point.slope * design.penalized
