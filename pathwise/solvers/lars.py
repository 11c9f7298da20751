"""The exact piecewise-linear paths of `lars` and `lar`, and points on them by their L1 norm."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pathwise.arrays import Floats, Indices, blocks
from pathwise.solvers.design import Design, Solutions, to_path
from pathwise.solvers.kernels.lars import trace_knots
from pathwise.solvers.loss import root_weighted
from pathwise.solvers.problem import FINAL_TOLERANCE, Grid, Path


@dataclass(frozen=True)
class Knots:
    """The path in the design's units. Everything is linear between one knot and the next."""

    design: Design
    used: Indices
    values: Floats
    lambdas: Floats  # λ: the size of the active features' gradients
    actions: Indices

    def path(self) -> Path:
        design = self.design
        grid = Grid(lambdas=self.lambdas * design.l1_scale, l1_norms=self.norms(self.values))
        path = to_path(design, grid, self._solutions(self.values, self.lambdas), FINAL_TOLERANCE)
        actions = [(int(design.features[(j if j >= 0 else -1 - j) - 1]), bool(j >= 0)) for j in self.actions]
        return replace(path, actions=actions)

    def at(self, grid: Grid, tolerance: float) -> Path:
        """The first point at which the path reaches each L1 norm, or its end."""
        assert grid.l1_norms is not None
        corners = self._corners()
        norms = self.norms(_interpolate(self.values, corners))
        after = np.searchsorted(np.maximum.accumulate(norms), grid.l1_norms).clip(0, len(corners) - 1)
        before = np.maximum(after - 1, 0)
        rise = norms[after] - norms[before]
        share = np.divide(grid.l1_norms - norms[before], rise, out=np.ones(len(rise)), where=rise > 0).clip(0, 1)
        where = corners[before] + share * (corners[after] - corners[before])
        solutions = self._solutions(_interpolate(self.values, where), _interpolate(self.lambdas[:, None], where)[:, 0])
        return to_path(self.design, grid, solutions, tolerance)

    def norms(self, values: Floats) -> Floats:
        design = self.design
        return np.asarray(np.abs(values) @ design.penalty.factors[self.used] * (design.y_scale / design.x_scale))

    def _corners(self) -> Floats:
        """Where the L1 norm bends, as fractional knot numbers: under `lar`, coefficients also cross zero."""
        knot, column = np.nonzero(self.values[:-1] * self.values[1:] < 0)
        start, end = self.values[knot, column], self.values[knot + 1, column]
        return np.sort(np.concatenate([np.arange(len(self.values)), knot + start / (start - end)]))

    def _solutions(self, values: Floats, lambdas: Floats) -> Solutions:
        """With KKT residuals: |correlation| must be λ times the factor if a feature is active, and else no more."""
        Z, y = _least_squares(self.design)
        objectives, residuals = np.empty(len(values)), np.empty(len(values))
        factors, columns = self.design.penalty.factors, Z[self.used]
        for points in blocks(len(values), sum(Z.shape)):
            beta, lam = values[points], lambdas[points, None]
            errors = y - beta @ columns
            correlations = errors @ Z.T / len(y)
            signs = np.sign(beta if self.design.estimator.method.homotopy == "lasso" else correlations[:, self.used])
            unequal = np.abs(correlations[:, self.used] - lam * factors[self.used] * signs) * (beta != 0)
            excess = (np.abs(correlations) - lam * factors).max(axis=1)
            residuals[points] = np.maximum(unequal.max(axis=1, initial=0.0), excess)
            objectives[points] = (errors**2).mean(axis=1) / 2
        return Solutions(self.used, values, objectives, residuals)


def _least_squares(design: Design) -> tuple[Floats, Floats]:
    """The features and outcome of the same problem without weights."""
    return root_weighted(design.loss, design.Z), root_weighted(design.loss, design.loss.y)


def find_knots(design: Design) -> Knots:
    Z, y = whole_Z, whole_y = _least_squares(design)
    unpenalized = np.flatnonzero(~design.penalized)[1:]
    if len(unpenalized):  # the path runs on what the unpenalised features leave unexplained
        basis = linalg.orth(Z[unpenalized].T)
        Z, y = (Z - Z @ basis @ basis.T) * design.penalized[:, None], y - basis @ (y @ basis)
        Z[(Z**2).sum(axis=1) < 1e-20 * (whole_Z**2).sum(axis=1)] = 0.0
    divisors = np.where(design.penalized, design.penalty.factors, 1.0)
    if design.estimator.factors is not None:  # a feature divided by its factor has a factor of 1
        Z = Z / divisors[:, None]
    max_knots = 2 * min(Z.shape) + 8
    while True:
        lambdas, actions, features, packed = trace_knots(Z, y, design.estimator.method.homotopy == "lasso", max_knots)
        if lambdas[-1] == 0 or max_knots > 100 * min(Z.shape):
            break
        max_knots *= 4
    knot, slot = np.nonzero(packed)
    used = np.union1d(features[knot, slot], unpenalized)
    values = np.zeros((len(lambdas), len(used)))
    values[knot, np.searchsorted(used, features[knot, slot])] = packed[knot, slot] / divisors[features[knot, slot]]
    if len(unpenalized):
        unexplained = whole_y - values @ whole_Z[used]
        values[:, np.searchsorted(used, unpenalized)] = linalg.lstsq(whole_Z[unpenalized].T, unexplained.T)[0].T
    return Knots(design, used, values, lambdas, actions)


def _interpolate(values: Floats, where: Floats) -> Floats:
    """Rows at fractional row numbers. A zero at both ends, or at the end that is hit, stays exact."""
    before = where.astype(np.intp)
    share = (where - before)[:, None]
    return (1 - share) * values[before] + share * values[np.minimum(before + 1, len(values) - 1)]
