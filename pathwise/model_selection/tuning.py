"""Choose a point of the grid, and gather what the resamples say about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.metrics.scores import Metric
from pathwise.model_selection.choosing import choose, finer, merged
from pathwise.model_selection.cross_validation import (
    CrossValidator,
    FoldFit,
    FoldResult,
    GridScores,
    Scores,
    with_mean_first,
)
from pathwise.models.results import Score
from pathwise.solvers.problem import Grid


@dataclass(frozen=True)
class TuningResult:
    validator: CrossValidator
    metric: Metric
    grid: Grid
    scores: list[Scores]  # the mean over the imputed copies; then, if there are several, each copy's
    chosen: int
    unconverged: int
    source: tuple[GridScores, int]  # where the chosen point was scored

    @cached_property
    def folds(self) -> list[tuple[FoldFit, int]]:
        """Every split's fits, and the chosen point's position in them."""
        return self.validator.folds_at(*self.source)

    @cached_property
    def out_of_fold(self) -> list[Floats]:
        """Each row's held-out linear predictor, in the order of `scores`. It is NaN for a row never held out."""
        response = self.validator.whole.response
        rows = np.concatenate([fold.test for fold, _ in self.folds])
        copies = np.concatenate([fold.linear_predictors[:, point] for fold, point in self.folds], axis=1)
        shift = self.validator.whole.intercept_shift
        return [response.family.pool(rows, eta, len(response)) + shift for eta in with_mean_first(copies)]

    @property
    def predicted(self) -> tuple[Indices, Floats]:
        """The rows that were ever held out, and their linear predictors."""
        rows = np.flatnonzero(~np.isnan(self.out_of_fold[0]))
        return rows, self.out_of_fold[0][rows]

    def null_predictions(self) -> Floats:
        """What `out_of_fold` would be for a model with no features."""
        response, splits = self.validator.whole.response, self.validator.splits
        trained_on = (response.take(split.train) for split in splits)
        intercepts = [response.family.null_intercept(one.y, one.weights) for one in trained_on]
        rows, sizes = np.concatenate([split.test for split in splits]), [len(split.test) for split in splits]
        return response.family.pool(rows, np.repeat(intercepts, sizes), len(response))


def tune(validator: CrossValidator, grid: Grid, results: Sequence[FoldResult]) -> TuningResult:
    """Choose from the `results` of the grid's folds, after a second round on a finer grid if the job asks for it."""
    tuning, metric = validator.tuning, validator.tuning.metric
    assert metric is not None
    coarse = validator.summarize(grid, results)
    chosen = choose(coarse.scores[0][metric], metric, tuning.rule)
    if not tuning.refine or len(grid) == 1 or not len(extra := finer(grid, chosen)):
        return TuningResult(validator, metric, grid, coarse.scores, chosen, coarse.unconverged, (coarse, chosen))

    fine = validator.summarize(extra, validator.score_folds(extra, "refining"))
    both, order = merged(grid, extra)
    scores = [
        {name: Score.combine([first[name], second[name]], lambda parts: np.concatenate(parts)[order]) for name in first}
        for first, second in zip(coarse.scores, fine.scores, strict=True)
    ]
    chosen = choose(scores[0][metric], metric, tuning.rule)
    position = int(order[chosen])
    source = (coarse, position) if position < len(grid) else (fine, position - len(grid))
    return TuningResult(validator, metric, both, scores, chosen, coarse.unconverged + fine.unconverged, source)
