"""What a solver is asked and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.spec.methods import DEFAULT_ALPHA, METHODS, Method, MethodName, Solver

PATH_TOLERANCE = 1e-7
FINAL_TOLERANCE = 1e-9
# The ridge that keeps unpenalised directions finite when they separate the classes. They are scaled to unit SD.
SEPARATION_RIDGE = 1e-4


@dataclass(frozen=True)
class Estimator:
    """A method with its options, but without a penalty's strength. Features are named by their column numbers.

    Fusion follows `edges` (one row per pair) if given, else `chains` (each lists neighbours in order), else the
    columns' order. Constant and unpenalised features leave their chain, and their neighbours are linked.

    `factors` multiply each feature's λ, and are positive wherever it is penalised. `groups` labels each feature's group
    for the group lasso. A group's features share one factor, and unpenalised ones leave it.
    """

    name: MethodName = "lasso"
    standardize: bool = True
    alpha: float = DEFAULT_ALPHA
    unpenalized: Sequence[int] = ()
    chains: Sequence[Indices] | None = None
    edges: Indices | None = None
    solver: Solver = "auto"
    factors: Floats | None = None
    groups: Indices | None = None

    @property
    def method(self) -> Method:
        return METHODS[self.name]


@dataclass(frozen=True)
class Grid:
    """Penalty strengths, one entry per point, most penalised first; None where the method has no such strength.

    With two penalties, `lambdas` falls within each run of equal `lambda_fusion`, and `lambda_fusion` falls from run
    to run. An unpenalised method has the single point `Grid()`.
    """

    lambdas: Floats | None = None
    lambda_fusion: Floats | None = None
    l1_norms: Floats | None = None
    outcome_sd: float = 1.0  # an elastic net's `alpha` refers to the outcome divided by this

    def shares(self, alpha: float) -> tuple[float, float]:
        """The shares of λ that multiply |β|₁ and |β|²/2.

        Fitting y / s with (λ', a) is fitting y with λ' s a on |β|₁ and λ' (1 - a) on |β|²/2. Their sum is λ.
        """
        l1, l2 = alpha * self.outcome_sd, 1 - alpha
        return (alpha, l2) if self.outcome_sd == 1 else (l1 / (l1 + l2), l2 / (l1 + l2))

    def alpha(self, estimator: Estimator) -> float | None:
        """For an elastic net, the `alpha` that goes with `lambdas` in the outcome's own units."""
        return self.shares(estimator.alpha)[0] if estimator.method.options["alpha"] else None

    def __len__(self) -> int:
        return next((len(axis) for axis in self._axes() if axis is not None), 1)

    def take(self, points: Sequence[int] | Indices) -> Self:
        lambdas, fusion, norms = (None if axis is None else axis[np.asarray(points, np.intp)] for axis in self._axes())
        return replace(self, lambdas=lambdas, lambda_fusion=fusion, l1_norms=norms)

    def _axes(self) -> tuple[Floats | None, Floats | None, Floats | None]:
        return self.lambdas, self.lambda_fusion, self.l1_norms


@dataclass(frozen=True)
class Iteration:
    """The state after one Newton step; the first is the start, with a step of 0."""

    objective: float
    kkt_residual: float
    step: float


@dataclass(frozen=True)
class Path:
    """One fit per point of `grid`, in the features' own units.

    Only the features in `columns` are ever non-zero, so `values` (points by `columns`) stays small on wide data.
    A Cox fit has no intercept of its own: `intercepts` then centres the linear predictor at the training means.
    """

    grid: Grid
    intercepts: Floats
    columns: Indices
    values: Floats
    means: Floats
    scales: Floats  # each feature's SD (1/n; weighted, like the means), and 0 for a constant one
    objectives: Floats
    kkt_residuals: Floats
    converged: Mask
    separated: dict[int, Indices] = field(default_factory=dict)  # point -> the features that separate there
    iterations: Sequence[Iteration] = ()  # newton and firth
    # newton and firth, if converged: of the intercept, then every feature. A sandwich with weights or clusters.
    covariance: Floats | None = None
    actions: Sequence[tuple[int, bool]] = ()  # the knots of lars and lar: a feature, and whether it enters

    @cached_property
    def coefficients(self) -> Floats:
        """Points by features."""
        dense = np.zeros((len(self.intercepts), len(self.scales)))
        dense[:, self.columns] = self.values
        return dense

    def predict(self, X: Floats, offset: Floats | None = None) -> Floats:
        """Linear predictors, points by rows. They include an offset only if these rows' `offset` is given here."""
        used = X if len(self.columns) == X.shape[1] else X[:, self.columns]
        eta = self.values @ used.T + self.intercepts[:, None]
        return eta if offset is None else eta + offset


class CollinearError(Exception):
    """An unpenalised fit has no unique answer: `columns` depend linearly on earlier ones."""

    def __init__(self, columns: Indices) -> None:
        super().__init__(columns)
        self.columns = columns
