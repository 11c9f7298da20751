"""The whole modelling procedure: prepare, tune, fit and set the threshold. Validation repeats it on each sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families import Binomial
from pathwise.metrics.scores import Metric
from pathwise.model_selection.cross_validation import Assessor
from pathwise.model_selection.executor import Engine
from pathwise.model_selection.pipeline import Estimator, Fit
from pathwise.model_selection.splits import Seed, Split
from pathwise.model_selection.tuning import Tuned, tune
from pathwise.solvers.problem import Grid
from pathwise.spec.job import Tuning
from pathwise.training.study import Study


@dataclass(frozen=True)
class Plan:
    """The rows to fit on, and how to resample them."""

    rows: Indices
    seed: Seed
    tolerance: float
    tuning: Tuning | None = None
    splits: Sequence[Split] = ()
    metrics: tuple[Metric, ...] = ()


@dataclass(frozen=True)
class Fitted:
    """The fits at the chosen point, one per imputed copy. The model is their mean."""

    estimator: Estimator
    grid: Grid
    chosen: int
    fits: list[Fit]
    tuned: Tuned | None

    @cached_property
    def intercept(self) -> float:
        return float(np.mean([fit.path.intercepts[0] for fit in self.fits]))

    @cached_property
    def coefficients(self) -> Floats:
        return np.asarray(np.mean([fit.path.coefficients[0] for fit in self.fits], axis=0))

    @cached_property
    def scales(self) -> Floats:
        return np.asarray(np.mean([fit.path.scales for fit in self.fits], axis=0))

    @cached_property
    def trained(self) -> Floats:
        """The training rows' linear predictors."""
        return self.predict(self.estimator.rows)

    @property
    def converged(self) -> bool:
        return all(fit.path.converged[0] for fit in self.fits)

    @property
    def separating(self) -> Indices | None:
        """The features that separate the outcomes, if any do."""
        found = [fit.path.separated[0] for fit in self.fits if fit.path.separated]
        return np.unique(np.concatenate(found)) if found else None

    @cached_property
    def threshold(self) -> float | None:
        """For classes only. A rule looks at out-of-fold predictions where there are any."""
        rule, response = self.estimator.study.spec.threshold, self.estimator.response
        if rule is None or rule.value is not None:
            return rule.value if rule else None
        assert isinstance(response.family, Binomial)
        if self.tuned is not None:
            rows, eta = self.tuned.predicted
            if response.take(rows).is_informative:
                return response.family.choose_threshold(response.y[rows], eta, rule.sensitivity)
        return response.family.choose_threshold(response.y, self.trained, rule.sensitivity)

    def predict(self, rows: Indices) -> Floats:
        return self.estimator.features(rows) @ self.coefficients + self.intercept


def run_procedure(study: Study, plan: Plan, engine: Engine) -> Fitted:
    estimator = Estimator(study, plan.rows, plan.seed, engine.checkpoint)
    grid = estimator.grid()

    def final(point: Grid) -> list[Fit]:
        return engine.map("fitting", lambda point: estimator.fit(point, plan.tolerance), [point])[0]

    # With nothing to choose, the model comes first: if it cannot be fitted, no time goes into its folds.
    fits = final(grid) if len(grid) == 1 else None
    if plan.tuning is None:
        return Fitted(estimator, grid, 0, fits or final(grid), None)
    tuned = tune(Assessor(estimator, plan.tuning, plan.splits, plan.metrics, plan.seed, engine), grid)
    return Fitted(estimator, tuned.grid, tuned.chosen, fits or final(tuned.grid.take([tuned.chosen])), tuned)
