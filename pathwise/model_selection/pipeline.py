"""Prepare some rows and fit a grid on them. The final model and every resample go through this same code."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError, listed
from pathwise.model_selection.cohort import Cohort
from pathwise.model_selection.splits import Seed, Stream
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import PATH_TOLERANCE, CollinearError, Estimator, Grid, Path
from pathwise.solvers.solve import solve

Result = TypeVar("Result")


@dataclass(frozen=True)
class CopyPath:
    """A path on one imputed copy."""

    path: Path
    dependent: dict[int, Indices] = field(default_factory=dict)  # point -> features left out as linearly dependent


class Pipeline:
    """The cohort's preprocessing, learned from `rows` alone, followed by its estimator."""

    def __init__(
        self, cohort: Cohort, rows: Indices, seed: Seed, checkpoint: Callable[[], None], *, resample: bool = True
    ) -> None:
        """Unless it is a `resample`, `rows` are the training rows, each once and in order."""
        self.cohort, self.rows, self.resample, self.checkpoint = cohort, rows, resample, checkpoint
        self.response = cohort.response.take(rows)
        # All rows in order need no copy, which matters when the table is most of the memory.
        taken = None if not resample and len(rows) == len(cohort.response) else rows
        self.preprocessor = self._prepare(taken, (*seed, Stream.IMPUTATION))

    def _prepare(self, rows: Indices | None, seed: Seed) -> Preprocessor:
        return Preprocessor(self.cohort.encoded, rows, self.response, seed)

    def for_competing(self) -> "Pipeline":
        """For the competing events. It shares the preprocessing, since a model stores only one."""
        other = copy(self)
        other.cohort, other.response = self.cohort.for_competing(), self.response.for_competing()
        return other

    @property
    def intercept_shift(self) -> float:
        return self.response.family.intercept_shift(self.response)

    def offset(self, rows: Indices | None = None) -> Floats | float:
        """Of these rows, or else of its own."""
        offset = self.cohort.response.offset
        return 0.0 if offset is None else offset[self.rows if rows is None else rows]

    def each_copy(self, work: Callable[[Floats], Result]) -> list[Result]:
        """One result per imputed copy. Where nothing had to be drawn, the work is done once."""
        results = [work(matrix) for matrix in self.preprocessor.distinct]
        return results * (self.cohort.spec.prepare.copies // len(results))

    def grid(self) -> Grid:
        """The spec's grid. Where it is automatic, that of the imputed copy with the largest strengths."""
        penalty = self.cohort.spec.penalty

        def of_copy(X: Floats) -> Grid:
            return make_grid(
                X,
                self.response,
                self.cohort.estimator,
                lambdas=_axis(penalty.lambda_),
                lambda_fusion=_axis(penalty.lambda_fusion),
                l1_norms=_axis(penalty.l1_norm),
                n_lambda=penalty.n_lambda,
                n_lambda_fusion=penalty.n_lambda_fusion,
                lambda_min_ratio=penalty.lambda_min_ratio,
            )

        return max(self.each_copy(of_copy), key=_largest_strengths)

    def penalised(self, X: Floats, grid: Grid, tolerance: float = PATH_TOLERANCE) -> CopyPath:
        """The method's own path, before any refit."""
        if self.resample:
            return self._without_dependent(X, lambda Z: self._solve(Z, self.cohort.estimator, grid, tolerance))
        try:
            return CopyPath(self._solve(X, self.cohort.estimator, grid, tolerance))
        except CollinearError as error:
            names = [self.cohort.encoded.names[j] for j in error.columns]
            detail = (
                f"These features depend linearly on earlier ones, so a fit without a penalty has no unique answer: "
                f"{listed(names)}. Exclude them, or use a penalty such as `lasso` or `ridge`."
            )
            raise InvalidInputError("collinear_features", detail, names) from None

    def paths(self, grid: Grid) -> list[Path]:
        """The method's own path on each imputed copy."""
        return self.each_copy(lambda X: self.penalised(X, grid).path)

    def fit(self, grid: Grid, tolerance: float = PATH_TOLERANCE) -> list[CopyPath]:
        """One fit per imputed copy, refitted if the spec says so."""

        def of_copy(X: Floats) -> CopyPath:
            fit = self.penalised(X, grid, tolerance)
            return self._refit(X, fit.path, tolerance) if self.cohort.spec.refit else fit

        return self.each_copy(of_copy)

    def features(self, rows: Indices | None = None) -> Floats:
        """Rows as a new patient's would be prepared: filled without chance or their outcome. Default: its own rows."""
        if rows is None and self.cohort.spec.prepare.impute is None:
            return self.preprocessor.distinct[0]
        return self.preprocessor.transform(self.rows if rows is None else rows)

    def predict(self, fits: list[CopyPath], rows: Indices | None = None) -> Floats:
        """Linear predictors: copies by points by rows. They include any offset, and no shift of the intercept."""
        X = self.features(rows)
        eta = np.stack([fit.path.predict(X) for fit in fits])
        return eta if self.response.offset is None else eta + self.offset(rows)

    def _solve(self, X: Floats, estimator: Estimator, grid: Grid, tolerance: float) -> Path:
        response, clusters = self.response, None if self.resample else self.response.clusters
        return solve(X, response, estimator, grid, tolerance=tolerance, checkpoint=self.checkpoint, clusters=clusters)

    @staticmethod
    def _without_dependent(X: Floats, fit: Callable[[Floats], Path]) -> CopyPath:
        """Features can be dependent by accident, as two rare levels in one fold. The later ones then get 0."""
        dependent = np.zeros(X.shape[1], bool)
        while True:
            try:
                path = fit(X)
            except CollinearError as error:
                if dependent[error.columns].all():
                    raise
                dependent[error.columns] = True
                X = np.where(dependent, 0.0, X)
            else:
                points = range(len(path.intercepts)) if dependent.any() else ()
                return CopyPath(path, dict.fromkeys(points, np.flatnonzero(dependent)))

    def _refit(self, X: Floats, path: Path, tolerance: float) -> CopyPath:
        """Fit each point's selected features without a penalty. Points that select the same ones share a fit."""
        values, intercepts, objectives = np.zeros_like(path.values), path.intercepts.copy(), path.objectives.copy()
        residuals, converged = path.kkt_residuals.copy(), path.converged.copy()
        separated, dependent = dict(path.separated), {}
        refits: dict[bytes, CopyPath] = {}
        for point in np.flatnonzero(path.values.any(axis=1)).tolist():
            selected = np.flatnonzero(path.values[point])
            columns, key = path.columns[selected], selected.tobytes()
            if key not in refits:
                refits[key] = self._without_dependent(
                    X[:, columns], lambda Z: self._solve(Z, Estimator("newton"), Grid(), tolerance)
                )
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
        return CopyPath(replace(refitted, kkt_residuals=residuals, converged=converged), dependent)


def _axis(given: float | list[float] | None) -> Floats | None:
    return None if given is None else np.unique(given)


def _largest_strengths(grid: Grid) -> list[float]:
    return [axis.max() for axis in (grid.lambdas, grid.lambda_fusion, grid.l1_norms) if axis is not None]
