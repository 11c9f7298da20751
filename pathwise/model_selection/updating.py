"""Update a model on some rows: a new intercept, a new slope, a refit, or the smallest of these that they support.

With the parent's linear predictor η, `intercept` fits a + η and `slope` fits a + bη. The closed test compares a refit
with each smaller change in turn, and keeps the first that it does not reject (Vergouwe and others, 2017).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from pathwise.arrays import Floats, Indices, Mask
from pathwise.model_selection.pipeline import CopyPath, Pipeline
from pathwise.model_selection.splits import Seed
from pathwise.models.format.update import Change, Chosen, UpdateTest
from pathwise.preprocessing.inherited import Inherited, InheritedPreprocessor
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.solvers.problem import PATH_TOLERANCE, Estimator, Grid, Path
from pathwise.solvers.solve import solve
from pathwise.weighting import effective_size, mean, variance

LEVEL = 0.05  # of each test


@dataclass(frozen=True, kw_only=True)
class UpdatePath(CopyPath):
    change: Change
    kept: Indices  # the features that a refit could not estimate, and left as the parent has them
    sound_tests: bool = True  # false if the refit that the tests rest on has no optimum


class UpdatePipeline(Pipeline):
    """The parent's preprocessing, followed by the update. Its grid is the single point of a fit with no penalty."""

    def _prepare(self, rows: Indices | None, seed: Seed) -> Preprocessor:
        assert isinstance(self.cohort.encoded, Inherited)
        return InheritedPreprocessor(self.cohort.encoded, rows, self.response, seed)

    def fit(self, grid: Grid, tolerance: float = PATH_TOLERANCE) -> list[CopyPath]:
        def maximise(X: Floats, fixed: Floats) -> Path:
            response = replace(self.response, offset=fixed + self.offset()) if fixed.any() else self.response

            def newton(Z: Floats) -> Path:
                clusters = response.clusters
                return solve(
                    Z,
                    response,
                    Estimator("newton"),
                    grid,
                    tolerance=tolerance,
                    checkpoint=self.checkpoint,
                    clusters=clusters,
                )

            return self._without_dependent(X, newton).path

        return [_Candidates(self, maximise).chosen()]


class _Candidates:
    """Each possible change as a path in the parent's features. Only those that are asked for are fitted."""

    def __init__(self, pipeline: Pipeline, maximise: Callable[[Floats, Floats], Path]) -> None:
        """`maximise` fits some columns beside a fixed part of the linear predictor."""
        cohort = pipeline.cohort
        assert cohort.spec.update is not None
        self._method, self._maximise, self._pipeline = cohort.spec.update.method, maximise, pipeline
        self._response, self._X = pipeline.response, pipeline.preprocessor.distinct[0]
        self._intercept, self._coefficients = cohort.parent_equations[0]
        self._eta = self._X @ self._coefficients  # without the intercept, and without any offset

    def chosen(self) -> UpdatePath:
        if self._method != "closed_test":
            return self._result(self._method, [])
        features, tests = int(self._free.sum()), list[UpdateTest]()
        ladder: dict[Chosen, int] = {"original": features + 1, "intercept": features, "slope": features - 1}
        if self._response.family.has_time:  # a partial likelihood cannot judge the parent's baseline hazard
            del ladder["original"]
        for smaller, df in ladder.items():
            if df > 0:
                tests.append(self._test(smaller, df))
            if df <= 0 or tests[-1].p >= LEVEL:
                return self._result(smaller, tests)
        return self._result("refit", tests)

    def _result(self, chosen: Chosen, tests: list[UpdateTest]) -> UpdatePath:
        path, intercept, slope = self._path(chosen), None, None
        if chosen != "refit":
            slope = self._slope[1] if chosen == "slope" else 1.0
            if not self._response.family.has_time:
                moved = path.intercepts[0] + self._pipeline.intercept_shift - slope * self._intercept
                intercept = 0.0 if chosen == "original" else float(moved)
        return UpdatePath(
            path,
            change=Change(chosen=chosen, intercept=intercept, slope=slope, tests=tests),
            kept=np.flatnonzero((self._coefficients != 0) & ~self._free) if chosen == "refit" else np.empty(0, np.intp),
            sound_tests=not tests or bool(self._refit.converged[0]),
        )

    def _path(self, chosen: Chosen) -> Path:
        if chosen == "refit":
            return self._refit
        if chosen == "slope":
            return self._scaled(*self._slope)
        path = self._scaled(self._level, 1.0)
        if chosen == "intercept":
            return path
        # Nothing is fitted, so nothing is left to converge.
        intercepts = np.array([self._intercept - self._pipeline.intercept_shift])
        unfitted = {"objectives": np.full(1, np.nan), "kkt_residuals": np.full(1, np.nan), "iterations": ()}
        return replace(path, intercepts=intercepts, converged=np.ones(1, bool), separated={}, **unfitted)  # type: ignore[arg-type]

    @cached_property
    def _level(self) -> Path:
        return self._maximise(np.zeros((len(self._eta), 1)), self._eta)

    @cached_property
    def _slope(self) -> tuple[Path, float]:
        """Where the parent tells no two rows apart, its slope stays."""
        path = self._maximise(self._eta[:, None], np.zeros(len(self._eta)))
        return (path, float(path.coefficients[0, 0])) if path.scales[0] else (self._level, 1.0)

    @cached_property
    def _refit(self) -> Path:
        """A feature that these rows cannot estimate, such as a level that none has, keeps the parent's coefficient."""
        X = np.where(self._coefficients != 0, self._X, 0.0)
        path = self._maximise(X, np.zeros(len(X)))
        kept = np.where(path.scales > 0, 0.0, self._coefficients)
        if kept.any():
            path = self._maximise(np.where(path.scales > 0, X, 0.0), X @ kept)
        return self._with_coefficients(path, path.coefficients[0] + kept)

    @property
    def _free(self) -> Mask:
        return self._refit.scales > 0

    def _scaled(self, path: Path, slope: float) -> Path:
        """The fit's covariance is not that of the features' coefficients, so it goes."""
        scales = np.sqrt(variance(self._X, self._response.weights, axis=0))
        separated = {0: np.flatnonzero(self._coefficients)} if path.separated else {}
        path = replace(path, scales=scales, covariance=None, separated=separated)
        return self._with_coefficients(path, slope * self._coefficients)

    def _with_coefficients(self, path: Path, coefficients: Floats) -> Path:
        columns, means = np.flatnonzero(coefficients), mean(self._X, self._response.weights, axis=0)
        intercepts = np.array([-means @ coefficients]) if self._response.family.has_time else path.intercepts
        return replace(path, intercepts=intercepts, columns=columns, values=coefficients[None, columns], means=means)

    def _test(self, smaller: Chosen, df: int) -> UpdateTest:
        weights = self._response.weights
        unequal = weights is not None and np.ptp(weights) > 0
        wald = (unequal or self._response.clusters is not None) and self._refit.covariance is not None
        statistic = max(self._wald(smaller) if wald else self._likelihood_ratio(smaller), 0.0)
        p = float(chdtrc(df, statistic))
        return UpdateTest(against=smaller, test="wald" if wald else "likelihood_ratio", statistic=statistic, df=df, p=p)

    def _likelihood_ratio(self, smaller: Chosen) -> float:
        """Weights count for as many rows as they are worth, whatever their scale."""
        response = self._response
        larger, less = (
            response.family.log_likelihood(response, path.predict(self._X, response.offset)[0])
            for path in (self._refit, self._path(smaller))
        )
        return float(2 * (larger - less) * effective_size(response.weights, len(response)) / response.total_weight)

    def _wald(self, smaller: Chosen) -> float:
        """The squared distance, in the refit's sandwich covariance, to the nearest model of the smaller kind."""
        refit, free = self._refit, np.flatnonzero(self._free)
        assert refit.covariance is not None
        places = np.r_[0, free + 1] if smaller == "original" else free + 1
        covariance = refit.covariance[np.ix_(places, places)]
        se = np.sqrt(covariance.diagonal()).clip(1e-300)
        precision = np.linalg.pinv(covariance / np.outer(se, se), hermitian=True)
        level = refit.intercepts[0] + self._pipeline.intercept_shift - self._intercept
        moved = np.r_[level, refit.coefficients[0] - self._coefficients][places] / se
        if smaller == "slope":
            # The parent's equation in the free features alone, since the kept ones depend on those.
            centred = (self._X[:, free] - refit.means[free]) / refit.scales[free]
            along = np.linalg.lstsq(centred, self._eta - refit.means @ self._coefficients)[0] / refit.scales[free] / se
            moved -= along * (along @ precision @ moved) / max(along @ precision @ along, 1e-300)
        return float(moved @ precision @ moved)
