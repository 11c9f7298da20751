"""Prepare some rows and fit a grid on them. The final model and every resample go through this same code."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError, listed
from pathwise.model_selection.splits import Seed, Stream
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import PATH_TOLERANCE, CollinearError, Grid, Path
from pathwise.solvers.problem import Estimator as Method
from pathwise.solvers.solve import solve
from pathwise.training.study import Study

Result = TypeVar("Result")


@dataclass(frozen=True)
class Fit:
    """A path on one imputed copy."""

    path: Path
    dependent: dict[int, Indices] = field(default_factory=dict)  # point -> features left out as linearly dependent


class Estimator:
    """The study's preparation, learned from `rows` alone, and its method."""

    def __init__(self, study: Study, rows: Indices, seed: Seed, checkpoint: Callable[[], None]) -> None:
        self.study, self.rows, self._checkpoint = study, rows, checkpoint
        self.response = study.response.take(rows)
        self._latest: tuple[Grid, list[Path]] | None = None
        self._whole = rows is study.training
        self._uncopied = self._whole and not len(study.holdout)
        self.preprocessor = Preprocessor(
            study.encoded, None if self._uncopied else rows, self.response, (*seed, Stream.IMPUTATION)
        )

    def each_copy(self, work: Callable[[Floats], Result]) -> list[Result]:
        """Where nothing had to be imputed, the copies are one matrix, and the work is done once."""
        matrices = self.preprocessor.matrices
        if all(matrix is matrices[0] for matrix in matrices):
            return [work(matrices[0])] * len(matrices)
        return [work(matrix) for matrix in matrices]

    def grid(self) -> Grid:
        """The spec's grid. Where it is automatic, that of the imputed copy which reaches furthest."""
        penalty = self.study.spec.penalty

        def of_copy(X: Floats) -> Grid:
            return make_grid(
                X,
                self.response,
                self.study.method,
                lambdas=_axis(penalty.lambda_),
                lambda_fusion=_axis(penalty.lambda_fusion),
                l1_norms=_axis(penalty.l1_norm),
                n_lambda=penalty.n_lambda,
                n_lambda_fusion=penalty.n_lambda_fusion,
                lambda_min_ratio=penalty.lambda_min_ratio,
            )

        return max(self.each_copy(of_copy), key=_reach)

    def penalised(self, X: Floats, grid: Grid, tolerance: float = PATH_TOLERANCE) -> Fit:
        """The method's own path, before any refit."""
        if not self._whole:
            return self._without_dependent(X, self.study.method, grid, tolerance)
        try:
            return Fit(self._solve(X, self.study.method, grid, tolerance))
        except CollinearError as error:
            names = [self.study.encoded.names[j] for j in error.columns]
            detail = (
                f"These features depend linearly on earlier ones, so a fit without a penalty has no unique answer: "
                f"{listed(names)}. Exclude them, or use a penalty such as `lasso` or `ridge`."
            )
            raise InvalidInputError("collinear_features", detail, names) from None

    def paths(self, grid: Grid) -> list[Path]:
        """The method's own path on each imputed copy. The latest are kept, since they may be fitted ahead of need."""
        if self._latest is None or self._latest[0] is not grid:
            self._latest = grid, self.each_copy(lambda X: self.penalised(X, grid).path)
        return self._latest[1]

    def fit(self, grid: Grid, tolerance: float = PATH_TOLERANCE) -> list[Fit]:
        """One fit per imputed copy, refitted if the spec says so."""

        def of_copy(X: Floats) -> Fit:
            fit = self.penalised(X, grid, tolerance)
            return self._refit(X, fit.path, tolerance) if self.study.spec.refit else fit

        return self.each_copy(of_copy)

    def features(self, rows: Indices) -> Floats:
        """Rows as a new patient's would be prepared: filled without chance and without their outcome."""
        if rows is self.rows and self.study.spec.prepare.impute is None:
            return self.preprocessor.matrices[0]
        return self.preprocessor.transform(rows)

    def predict(self, fits: list[Fit], rows: Indices) -> Floats:
        """Linear predictors: copies by points by rows."""
        X = self.features(rows)
        return np.stack([fit.path.predict(X) for fit in fits])

    def _solve(self, X: Floats, method: Method, grid: Grid, tolerance: float) -> Path:
        return solve(X, self.response, method, grid, tolerance=tolerance, checkpoint=self._checkpoint)

    def _without_dependent(self, X: Floats, method: Method, grid: Grid, tolerance: float) -> Fit:
        """Features can be dependent by accident, as two rare levels in one fold. The later ones then get 0."""
        dependent = np.zeros(X.shape[1], bool)
        while True:
            try:
                path = self._solve(X, method, grid, tolerance)
            except CollinearError as error:
                if dependent[error.columns].all():
                    raise
                dependent[error.columns] = True
                X = np.where(dependent, 0.0, X)
            else:
                points = range(len(grid)) if dependent.any() else ()
                return Fit(path, dict.fromkeys(points, np.flatnonzero(dependent)))

    def _refit(self, X: Floats, path: Path, tolerance: float) -> Fit:
        """Fit each point's selected features without a penalty. Points that select the same ones share a fit."""
        values, intercepts, objectives = np.zeros_like(path.values), path.intercepts.copy(), path.objectives.copy()
        residuals, converged = path.kkt_residuals.copy(), path.converged.copy()
        separated, dependent = dict(path.separated), {}
        refits: dict[bytes, Fit] = {}
        for point in np.flatnonzero(path.values.any(axis=1)).tolist():
            selected = np.flatnonzero(path.values[point])
            columns, key = path.columns[selected], selected.tobytes()
            if key not in refits:
                refits[key] = self._without_dependent(X[:, columns], Method("newton"), Grid(), tolerance)
            free = refits[key].path
            values[point, selected[free.columns]] = free.values[0]
            intercepts[point], objectives[point] = free.intercepts[0], free.objectives[0]
            residuals[point] = max(residuals[point], free.kkt_residuals[0])
            converged[point] &= free.converged[0]
            if free.separated:
                separated[point] = columns[free.separated[0]]
            if refits[key].dependent:
                dependent[point] = columns[refits[key].dependent[0]]
        refitted = replace(path, values=values, intercepts=intercepts, objectives=objectives, separated=separated)
        return Fit(replace(refitted, kkt_residuals=residuals, converged=converged), dependent)


def _axis(given: float | list[float] | None) -> Floats | None:
    return None if given is None else np.unique(given)


def _reach(grid: Grid) -> list[float]:
    return [axis.max() for axis in (grid.lambdas, grid.lambda_fusion, grid.l1_norms) if axis is not None]
