"""Score every point of a grid on rows that its fit has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit

from pathwise.arrays import Floats, Indices
from pathwise.families.base import Fold
from pathwise.metrics.scores import Metric
from pathwise.model_selection.choosing import over_folds, plus_632
from pathwise.model_selection.executor import Executor
from pathwise.model_selection.pipeline import CopyPath, Pipeline
from pathwise.model_selection.splits import Seed, Split
from pathwise.models.results import Score
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import Grid
from pathwise.spec.job import Tuning
from pathwise.weighting import mean, or_ones

# The chosen point is known only after the last split. Past this many numbers in all, the splits' paths are not kept
# until then, and that one point is fitted again.
KEPT_NUMBERS = 25_000_000

Scores = dict[Metric, Score]


@dataclass(frozen=True)
class FoldFit:
    """One split's fits, and their predictions for its `test` rows: copies by points by rows."""

    test: Indices
    fits: list[CopyPath]
    linear_predictors: Floats


@dataclass(frozen=True)
class FoldResult:
    scores: dict[Metric, Floats]  # copies by points by the splits that it covers
    fit: FoldFit | None  # unless it was too large to keep
    unconverged: int  # fits that missed the tolerance although they have an optimum


@dataclass(frozen=True)
class GridScores:
    grid: Grid
    scores: list[Scores]  # the mean over the imputed copies; then, if there are several, each copy's
    folds: list[FoldFit | None]
    unconverged: int


@dataclass(frozen=True)
class CrossValidator:
    """Scores grids on fixed splits of the rows that `whole` was prepared on."""

    whole: Pipeline
    tuning: Tuning
    splits: Sequence[Split]
    metrics: tuple[Metric, ...]
    seed: Seed
    executor: Executor

    @property
    def fold_numbers(self) -> range:
        """The approximate leave-one-out covers all its splits with one fit."""
        return range(1 if self.tuning.scheme == "approximate_loo" else len(self.splits))

    @cached_property
    def repeats(self) -> float:
        """How often a row is tested, on average over those that ever are."""
        if not self.tuning.splits:
            return self.tuning.repeats or 1
        tested = np.concatenate([split.test for split in self.splits])
        return len(tested) / len(np.unique(tested))

    def score_fold(self, grid: Grid, number: int) -> FoldResult:
        if self.tuning.scheme == "approximate_loo":
            return self._approximate(grid)
        pipeline, fitted = self._fit_fold(grid, number)
        response, test, eta = self.whole.response, fitted.test, fitted.linear_predictors
        if self.tuning.scheme == "bootstrap632":
            weights = self._out_of_bag_weights[test]
            scored = {metric: self._losses(metric, response.y[test], eta) @ weights for metric in self.metrics}
        else:
            everyone = partial(pipeline.predict, fitted.fits, self.whole.rows)
            fold = Fold(response, self.splits[number].train, test, eta, everyone)
            scored = {metric: response.family.fold_score(metric, fold, self._threshold) for metric in self.metrics}
        size = eta.size + sum(fit.path.values.size + 2 * fit.path.scales.size for fit in fitted.fits)
        kept = fitted if size * len(self.splits) <= KEPT_NUMBERS else None
        return FoldResult({metric: one[..., None] for metric, one in scored.items()}, kept, _unconverged(fitted.fits))

    def score_folds(self, grid: Grid, stage: str) -> list[FoldResult]:
        return self.executor.map(stage, partial(self.score_fold, grid), self.fold_numbers)

    def summarize(self, grid: Grid, results: Sequence[FoldResult]) -> GridScores:
        by_split = {metric: np.concatenate([one.scores[metric] for one in results], -1) for metric in self.metrics}
        bootstrap = self.tuning.scheme == "bootstrap632"
        summaries = self._over_samples(grid, by_split) if bootstrap else self._over_folds(by_split)
        return GridScores(grid, summaries, [one.fit for one in results], sum(one.unconverged for one in results))

    def folds_at(self, scored: GridScores, point: int) -> list[tuple[FoldFit, int]]:
        """Every split's fits, and the position in them of the grid's `point`."""
        alone = scored.grid.take([point])
        lost = [number for number, fold in enumerate(scored.folds) if fold is None]
        again = iter(self.executor.map("predicting", lambda number: self._fit_fold(alone, number)[1], lost, weight=0))
        return [(fold, point) if fold else (next(again), 0) for fold in scored.folds]

    def _fit_fold(self, grid: Grid, number: int) -> tuple[Pipeline, FoldFit]:
        split, rows = self.splits[number], self.whole.rows
        pipeline = Pipeline(self.whole.cohort, rows[split.train], (*self.seed, number + 1), self.executor.checkpoint)
        fits = pipeline.fit(grid)
        return pipeline, FoldFit(split.test, fits, pipeline.predict(fits, rows[split.test]))

    def _approximate(self, grid: Grid) -> FoldResult:
        whole = self.whole

        def of_copy(X: Floats) -> tuple[CopyPath, Floats]:
            fit = whole.penalised(X, grid)
            return fit, approximate_loo(X, whole.response, whole.cohort.estimator, fit.path, self.executor.checkpoint)

        done = whole.each_copy(of_copy)
        eta, y = np.stack([held_out for _, held_out in done]), whole.response.y
        by_row = {metric: self._losses(metric, y, eta) for metric in self.metrics}
        return FoldResult(by_row, FoldFit(np.arange(len(y)), [], eta), _unconverged([fit for fit, _ in done]))

    def _over_folds(self, by_fold: dict[Metric, Floats]) -> list[Scores]:
        counts = or_ones(self.whole.response.weights, len(self.whole.rows))
        sizes, repeats = np.array([counts[split.test].sum() for split in self.splits]), self.repeats
        each = {metric: with_mean_first(folds) for metric, folds in by_fold.items()}
        return _by_copy({metric: [over_folds(copy, sizes, repeats) for copy in each[metric]] for metric in each})

    def _over_samples(self, grid: Grid, by_sample: dict[Metric, Floats]) -> list[Scores]:
        trained, response = self.whole.predict(self.whole.fit(grid)), self.whole.response
        summaries = {}
        for metric, shares in by_sample.items():
            copies = [
                plus_632(
                    mean(self._losses(metric, response.y, eta), response.weights),
                    out_of_bag,
                    response.family.no_information(metric, response, eta, self._threshold),
                )
                for eta, out_of_bag in zip(trained, shares.sum(axis=-1), strict=True)
            ]
            summaries[metric] = copies if len(copies) == 1 else [Score.combine(copies, _mean), *copies]
        return _by_copy(summaries)

    @cached_property
    def _out_of_bag_weights(self) -> Floats:
        """What one sample's error on a row counts for: a row keeps its weight, however often it is left out."""
        counts = np.bincount(np.concatenate([split.test for split in self.splits]), minlength=len(self.whole.rows))
        weights = or_ones(self.whole.response.weights, len(counts)) * (counts > 0)
        return np.asarray(weights / weights.sum() / np.maximum(counts, 1))

    def _losses(self, metric: Metric, y: Floats, eta: Floats) -> Floats:
        return self.whole.response.family.row_losses(metric, y, eta, self._threshold)

    @cached_property
    def _threshold(self) -> float | None:
        """A fixed threshold, on the scale of the sample. Tuning scores the fits before any shift of their intercept."""
        rule = self.whole.cohort.spec.threshold
        if rule is None or rule.value is None:
            return None
        return float(expit(logit(rule.value) - self.whole.intercept_shift))


def with_mean_first(copies: Floats) -> list[Floats]:
    """The mean over imputed copies, then each copy if there are several."""
    return [copies[0]] if len(copies) == 1 else [copies.mean(axis=0), *copies]


def _by_copy(by_metric: dict[Metric, list[Score]]) -> list[Scores]:
    return [dict(zip(by_metric, copy, strict=True)) for copy in zip(*by_metric.values(), strict=True)]


def _mean(parts: list[Floats]) -> Floats:
    return np.asarray(np.mean(parts, axis=0))


def _unconverged(fits: list[CopyPath]) -> int:
    missed = [(fit.path, np.flatnonzero(~fit.path.converged).tolist()) for fit in fits]
    return sum(point not in path.separated for path, points in missed for point in points)
