"""The penalty's null space: the directions that it leaves unpenalised.

They are the intercept, the unpenalised features and, when fusion is the only penalty, the level of each chain. If they
separate the outcome, a small ridge keeps them finite.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError
from pathwise.solvers.design import Design
from pathwise.solvers.kernels.state import LASSO, make_problem
from pathwise.solvers.loss import root_weighted
from pathwise.solvers.neighbours import adjacency
from pathwise.solvers.paths import PathSolver
from pathwise.solvers.problem import SEPARATION_RIDGE
from pathwise.solvers.unpenalized import fit_unpenalized, independent

_MOST_BEYOND_ROWS = 1000
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class NullSpace:
    """Direction k moves the rows `members[labels == k]` of Z together. Direction 0 is the intercept."""

    members: Indices
    labels: Indices
    basis: Floats  # the combinations of directions to fit: each by itself, unless some depend on others
    sums: Floats  # the columns of those combinations; a direction's summed column has an SD of 1
    spreads: Floats  # what the summed columns were divided by
    fixed_ridge: Floats  # the ridge on each direction
    separated: Indices  # rows of Z

    @property
    def sizes(self) -> Indices:
        return np.bincount(self.labels)

    def ridge_by_row(self, rows: int) -> Floats:
        """Each direction's ridge, divided among its members so that it is the same when they move together."""
        fixed_ridge = np.zeros(rows)
        fixed_ridge[self.members] = (self.fixed_ridge * self.spreads**2 / self.sizes)[self.labels]
        return fixed_ridge


def components(design: Design) -> Indices:
    """For each row of Z, the number of its connected set of fused features."""
    return np.asarray(connected_components(adjacency(design.edges, len(design.Z)), directed=False)[1], np.intp)


def sum_by_label(Z: Floats, members: Indices, labels: Indices) -> Floats:
    """For each label, the sum of its members' rows of Z."""
    indicator = sparse.csr_array((np.ones(len(members)), (labels, members)), shape=(labels.max() + 1, len(Z)))
    return np.asarray(indicator @ Z)


def find_null_space(design: Design, *, only_fusion: bool = False) -> NullSpace:
    """Find the null space, and whether its directions depend on each other or separate the outcome."""
    Z, n = design.Z, design.Z.shape[1]
    if only_fusion:
        members, labels = np.arange(len(Z)), components(design)
        if labels.max() > n + _MOST_BEYOND_ROWS:
            raise InvalidInputError(
                "too_many_free_features",
                f"Fusion alone leaves {labels.max()} groups or unlinked features unpenalised, for {n} rows. "
                "Give a positive lambda, as in l2_fused_ridge, or leave the unlinked features out.",
            )
        sums = sum_by_label(Z, members, labels)
        spreads = np.sqrt((root_weighted(design.loss, sums) ** 2).mean(axis=1))
        constant = spreads <= 1e-12 * np.bincount(labels)  # as when the features are shares that add up to 1
        sums[constant], spreads[constant] = 0.0, 1.0
        sums /= spreads[:, None]
    else:
        members = np.flatnonzero(~design.penalized)
        labels, sums, spreads = np.arange(len(members)), Z[members], np.ones(len(members))
    fixed_ridge, separated, basis = np.zeros(len(sums)), members[:0], np.eye(len(sums))
    if len(sums) > 1:
        fit = fit_unpenalized(sums, design.loss, independent(sums, design.loss), _TOLERANCE)
        dependent = np.setdiff1d(np.arange(1, len(sums)), fit.used)
        if len(fit.separated):
            fixed_ridge[1:], separated = SEPARATION_RIDGE, members[np.isin(labels, fit.separated)]
        elif len(dependent):
            if only_fusion:
                basis -= _redundant_part(sums, fit.used, dependent, np.sqrt(np.bincount(labels)) / spreads)
            basis[dependent] = 0.0
            sums = basis @ sums
    return NullSpace(members, labels, basis, sums, spreads, fixed_ridge, separated)


def _redundant_part(sums: Floats, used: Indices, dependent: Indices, norms: Floats) -> Floats:
    """The part of each direction that changes no prediction. Subtracting it gives the minimum-norm coefficients.

    When every profile was centred, the chains' sums add up to zero but for rounding. Fitting that rounding would take
    coefficients in the millions, and fixing one chain at zero would shift all the others.
    """
    redundant = np.eye(len(sums))[dependent]
    redundant[:, used] = -linalg.lstsq(sums[used].T, sums[dependent].T)[0].T
    norms = np.append(0.0, norms[1:])
    return np.asarray(linalg.lstsq((redundant * norms).T, np.diag(norms))[0].T @ redundant)


def fit_null(design: Design, null_space: NullSpace) -> tuple[Floats, Floats]:
    """The best coefficients with every penalised one at zero, and the gradient there of the penalised ones."""
    if len(null_space.members) == 1:
        return design.null, design.null_gradient * design.penalized
    penalty = design.penalty._replace(fixed_ridge=null_space.ridge_by_row(len(design.Z)), l1_fusion=False)
    path_solver = PathSolver(make_problem(design.Z, design.loss, penalty, LASSO), design.null, null_space.members)
    beta = path_solver.solve(np.zeros((1, 3)), np.array([1e-3 * _TOLERANCE * design.gradient_scale])).values[0]
    return beta, design.Z @ path_solver.iterate.grad_eta * design.penalized
