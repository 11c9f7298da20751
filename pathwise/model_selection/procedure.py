"""The whole modelling procedure: prepare, tune, fit and set the threshold. Validation repeats it on each sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families import Binomial
from pathwise.metrics.prognosis import Baseline, Prognosis
from pathwise.metrics.shapes import BaselineHazard
from pathwise.model_selection.cohort import Cohort
from pathwise.model_selection.cross_validation import CrossValidator, FoldResult
from pathwise.model_selection.executor import Executor
from pathwise.model_selection.pipeline import CopyPath, Pipeline
from pathwise.model_selection.schemes import Sample
from pathwise.model_selection.tuning import TuningResult, tune
from pathwise.model_selection.updating import UpdatePath, UpdatePipeline
from pathwise.models.format.update import Chosen
from pathwise.solvers.problem import FINAL_TOLERANCE, PATH_TOLERANCE, Grid


@dataclass(frozen=True)
class ChosenFit:
    """The fits at the chosen point, one per imputed copy. The model is their mean."""

    pipeline: Pipeline
    grid: Grid
    chosen: int
    fits: list[CopyPath]
    tuned: TuningResult | None
    competing: "ChosenFit | None" = None  # the model of the competing events

    @cached_property
    def intercept(self) -> float:
        return float(np.mean([fit.path.intercepts[0] for fit in self.fits])) + self.pipeline.intercept_shift

    @cached_property
    def coefficients(self) -> Floats:
        return np.asarray(np.mean([fit.path.coefficients[0] for fit in self.fits], axis=0))

    @cached_property
    def scales(self) -> Floats:
        return np.asarray(np.mean([fit.path.scales for fit in self.fits], axis=0))

    @cached_property
    def trained(self) -> Floats:
        """The training rows' linear predictors."""
        return self.predict()

    @property
    def causes(self) -> list["ChosenFit"]:
        return [self, self.competing] if self.competing else [self]

    @property
    def update(self) -> Chosen | None:
        """In an update, the change that was made."""
        return fit.change.chosen if isinstance(fit := self.fits[0], UpdatePath) else None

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
        rule, response = self.pipeline.cohort.spec.threshold, self.pipeline.response
        if rule is None or rule.value is not None:
            return rule.value if rule else None
        assert isinstance(response.family, Binomial)
        family = response.family
        on_training = family.choose_threshold(response, self.trained, rule.sensitivity)
        if self.tuned is None or not response.take(rows := self.tuned.predicted[0]).is_informative:
            return on_training
        out_of_fold = family.choose_threshold(response.take(rows), self.tuned.predicted[1], rule.sensitivity)
        # The folds' fits are not the model, so their threshold can miss the target on it, or lie outside its risks.
        risks = family.predict(self.trained)
        if not risks.min() < out_of_fold <= risks.max():
            return on_training
        return out_of_fold if rule.sensitivity is None else min(out_of_fold, on_training)

    def predict(self, rows: Indices | None = None) -> Floats:
        return self.pipeline.features(rows) @ self.coefficients + self.intercept + self.pipeline.offset(rows)

    @cached_property
    def hazards(self) -> list[BaselineHazard]:
        """The baseline hazard of each of the cohort's strata. An outcome without a time has none."""
        response, strata = self.pipeline.response, self.pipeline.cohort.response.strata
        return response.family.baseline_hazards(response, self.trained, 1 if strata is None else int(strata.max()) + 1)

    def prognosis(self, rows: Indices | None = None) -> Prognosis | None:
        """The absolute risks of these rows of the cohort, or else of its own. None unless the outcome has a time."""
        if not self.hazards:
            return None
        response = self.pipeline.response if rows is None else self.pipeline.cohort.response.take(rows)
        eta = self.trained if rows is None else self.predict(rows)
        if (other := self.competing) is None:
            return Prognosis(list(map(Baseline.of, self.hazards)), eta, response.strata)
        baselines = list(map(Baseline.of, self.hazards, other.hazards))
        return Prognosis(baselines, eta, response.strata, other.trained if rows is None else other.predict(rows))

    def out_of_fold_prognosis(self) -> Prognosis | None:
        """For the rows of `tuned.predicted`: their held-out linear predictors, on this fit's baseline hazards."""
        if self.tuned is None or (own := self.prognosis()) is None:
            return None
        if self.competing and self.competing.tuned:
            own = replace(own, competing_eta=self.competing.tuned.out_of_fold[0])
        return replace(own, eta=self.tuned.out_of_fold[0]).take(self.tuned.predicted[0])


class Procedure:
    """Making one prepares the sample's rows and lays out the grid."""

    def __init__(self, cohort: Cohort, sample: Sample, executor: Executor, prepared: Pipeline | None = None) -> None:
        rows, seed, kind = sample.rows, sample.seed, UpdatePipeline if cohort.spec.update else Pipeline
        self.pipeline = prepared or kind(cohort, rows, seed, executor.checkpoint, resample=sample.resample)
        self.grid, self._executor, self._competing = self.pipeline.grid(), executor, sample.competing
        self.validator: CrossValidator | None = None
        if tuning := sample.tuning:
            self.validator = CrossValidator(self.pipeline, tuning, sample.splits, sample.metrics, sample.seed, executor)

    def run(self, fold_results: Callable[[], Sequence[FoldResult]] | None = None) -> ChosenFit:
        """`fold_results` fetches the grid's folds, if they are not to be fitted here."""
        fitted = self._choose(fold_results)
        if self._competing is None:
            return fitted
        other = self.pipeline.for_competing()
        return replace(fitted, competing=Procedure(other.cohort, self._competing, self._executor, other).run())

    def _choose(self, fold_results: Callable[[], Sequence[FoldResult]] | None) -> ChosenFit:
        # With nothing to choose, the model comes first: if it cannot be fitted, no time goes into its folds.
        fits = self._fit(self.grid) if len(self.grid) == 1 else None
        if self.validator is None:
            return ChosenFit(self.pipeline, self.grid, 0, fits or self._fit(self.grid), None)
        results = fold_results() if fold_results else self.validator.score_folds(self.grid, "tuning")
        tuned = tune(self.validator, self.grid, results)
        fits = fits or self._fit(tuned.grid.take([tuned.chosen]))
        return ChosenFit(self.pipeline, tuned.grid, tuned.chosen, fits, tuned)

    def _fit(self, point: Grid) -> list[CopyPath]:
        tolerance = PATH_TOLERANCE if self.pipeline.resample else FINAL_TOLERANCE
        return self._executor.map("fitting", lambda point: self.pipeline.fit(point, tolerance), [point])[0]
