"""Score every point of a grid on rows that its fit has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families.base import Fold
from pathwise.metrics.scores import Metric
from pathwise.model_selection.choosing import over_folds, plus_632
from pathwise.model_selection.executor import Engine, Task
from pathwise.model_selection.pipeline import Estimator, Fit
from pathwise.model_selection.splits import Seed, Split
from pathwise.models.results import Score
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import Grid
from pathwise.spec.job import Tuning

# The chosen point is known only after the last split. Past this many numbers in all, the splits' paths are not kept
# until then, and that one point is fitted again.
KEPT_NUMBERS = 25_000_000

Scores = dict[Metric, Score]


@dataclass(frozen=True)
class Trial:
    """One split's fits, and their predictions for its `test` rows: copies by points by rows."""

    test: Indices
    fits: list[Fit]
    linear_predictors: Floats


@dataclass(frozen=True)
class Assessment:
    grid: Grid
    scores: list[Scores]  # the mean over the imputed copies; then, if there are several, each copy's
    trials: list[Trial | None]
    unconverged: int  # fits that missed the tolerance although they have an optimum


@dataclass(frozen=True)
class Assessor:
    """Assesses grids on fixed splits of the rows that `whole` was prepared on."""

    whole: Estimator
    tuning: Tuning
    splits: Sequence[Split]
    metrics: tuple[Metric, ...]
    seed: Seed
    engine: Engine

    def assess(self, grid: Grid, stage: str, ahead: Sequence[Task] = ()) -> Assessment:
        if self.tuning.scheme == "approximate_loo":
            return self.engine.map(stage, self._approximate, [grid])[0]
        bootstrap = self.tuning.scheme == "bootstrap632"
        weights = self._out_of_bag_weights() if bootstrap else None
        numbers = range(len(self.splits))
        done = self.engine.map(stage, lambda number: self._score(grid, number, weights), numbers, ahead=ahead)
        by_split = {metric: np.stack([scored[metric] for scored, _, _ in done], axis=-1) for metric in self.metrics}
        summaries = self._over_samples(grid, by_split) if bootstrap else self._over_folds(by_split)
        return Assessment(grid, summaries, [trial for _, trial, _ in done], sum(count for _, _, count in done))

    def trials_at(self, assessment: Assessment, point: int) -> list[tuple[Trial, int]]:
        """Every split's trial, and the position in it of the grid's `point`."""
        alone = assessment.grid.take([point])
        lost = [number for number, trial in enumerate(assessment.trials) if trial is None]
        again = iter(self.engine.map("predicting", lambda number: self._try(alone, number)[1], lost, weight=0))
        return [(trial, point) if trial else (next(again), 0) for trial in assessment.trials]

    def _try(self, grid: Grid, number: int) -> tuple[Estimator, Trial]:
        split, rows = self.splits[number], self.whole.rows
        estimator = Estimator(self.whole.study, rows[split.train], (*self.seed, number + 1), self.engine.checkpoint)
        fits = estimator.fit(grid)
        return estimator, Trial(split.test, fits, estimator.predict(fits, rows[split.test]))

    def _score(self, grid: Grid, number: int, weights: Floats | None) -> tuple[dict[Metric, Floats], Trial | None, int]:
        """One split's scores, copies by points."""
        estimator, trial = self._try(grid, number)
        response, train = self.whole.response, self.splits[number].train
        if weights is None:
            everyone = partial(estimator.predict, trial.fits, self.whole.rows)
            fold = Fold(response, train, trial.test, trial.linear_predictors, everyone)
            scored = {metric: response.family.fold_score(metric, fold, self._threshold) for metric in self.metrics}
        else:
            y, eta = response.y[trial.test], trial.linear_predictors
            scored = {metric: self._losses(metric, y, eta) @ weights[trial.test] for metric in self.metrics}
        paths = [fit.path for fit in trial.fits]
        size = trial.linear_predictors.size + sum(path.values.size + 2 * path.scales.size for path in paths)
        return scored, trial if size * len(self.splits) <= KEPT_NUMBERS else None, _unconverged(trial.fits)

    def _approximate(self, grid: Grid) -> Assessment:
        whole = self.whole

        def of_copy(X: Floats) -> tuple[Fit, Floats]:
            fit = whole.penalised(X, grid)
            return fit, approximate_loo(X, whole.response, whole.study.method, fit.path, self.engine.checkpoint)

        done = whole.each_copy(of_copy)
        eta, y = np.stack([held_out for _, held_out in done]), whole.response.y
        by_row = {metric: self._losses(metric, y, eta) for metric in self.metrics}
        trial = Trial(np.arange(len(y)), [], eta)
        return Assessment(grid, self._over_folds(by_row), [trial], _unconverged([fit for fit, _ in done]))

    def _over_folds(self, by_fold: dict[Metric, Floats]) -> list[Scores]:
        sizes, repeats = np.array([len(split.test) for split in self.splits], float), self.tuning.repeats or 1
        each = {metric: with_mean_first(folds) for metric, folds in by_fold.items()}
        return _by_copy({metric: [over_folds(copy, sizes, repeats) for copy in each[metric]] for metric in each})

    def _over_samples(self, grid: Grid, by_sample: dict[Metric, Floats]) -> list[Scores]:
        trained, y = self.whole.predict(self.whole.fit(grid), self.whole.rows), self.whole.response.y
        summaries = {}
        for metric, shares in by_sample.items():
            copies = [
                plus_632(
                    self._losses(metric, y, eta).mean(axis=1),
                    error,
                    self.whole.response.family.no_information(metric, y, eta, self._threshold),
                )
                for eta, error in zip(trained, shares.sum(axis=-1), strict=True)
            ]
            summaries[metric] = copies if len(copies) == 1 else [Score.combine(copies, _mean), *copies]
        return _by_copy(summaries)

    def _out_of_bag_weights(self) -> Floats:
        """What one sample's error on a row counts for: rows weigh the same, however often they are left out."""
        counts = np.bincount(np.concatenate([split.test for split in self.splits]), minlength=len(self.whole.rows))
        return 1 / (np.maximum(counts, 1) * float(np.count_nonzero(counts)))

    def _losses(self, metric: Metric, y: Floats, eta: Floats) -> Floats:
        return self.whole.response.family.row_losses(metric, y, eta, self._threshold)

    @property
    def _threshold(self) -> float | None:
        rule = self.whole.study.spec.threshold
        return rule.value if rule else None


def with_mean_first(copies: Floats) -> list[Floats]:
    """The mean over imputed copies, then each copy if there are several."""
    return [copies[0]] if len(copies) == 1 else [copies.mean(axis=0), *copies]


def _by_copy(by_metric: dict[Metric, list[Score]]) -> list[Scores]:
    return [dict(zip(by_metric, copy, strict=True)) for copy in zip(*by_metric.values(), strict=True)]


def _mean(parts: list[Floats]) -> Floats:
    return np.asarray(np.mean(parts, axis=0))


def _unconverged(fits: list[Fit]) -> int:
    missed = [(fit.path, np.flatnonzero(~fit.path.converged).tolist()) for fit in fits]
    return sum(point not in path.separated for path, points in missed for point in points)
