"""Choose a point of the grid, and gather what the resamples say about it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.metrics.scores import Metric
from pathwise.model_selection.choosing import choose, finer, merged, path_through
from pathwise.model_selection.cross_validation import Assessment, Assessor, Scores, Trial, with_mean_first
from pathwise.models.results import Score
from pathwise.solvers.problem import Grid


@dataclass(frozen=True)
class Tuned:
    assessor: Assessor
    metric: Metric
    grid: Grid
    scores: list[Scores]  # the mean over the imputed copies; then, if there are several, each copy's
    chosen: int
    unconverged: int
    source: tuple[Assessment, int]  # where the chosen point was assessed

    @cached_property
    def trials(self) -> list[tuple[Trial, int]]:
        """Every split's trial, and the chosen point's position in it."""
        return self.assessor.trials_at(*self.source)

    @cached_property
    def out_of_fold(self) -> list[Floats]:
        """Each row's held-out linear predictor, in the order of `scores`. It is NaN for a row never held out."""
        response = self.assessor.whole.response
        rows = np.concatenate([trial.test for trial, _ in self.trials])
        copies = np.concatenate([trial.linear_predictors[:, point] for trial, point in self.trials], axis=1)
        return [response.family.pool(rows, eta, len(response)) for eta in with_mean_first(copies)]

    @property
    def predicted(self) -> tuple[Indices, Floats]:
        """The rows that were ever held out, and their linear predictors."""
        rows = np.flatnonzero(~np.isnan(self.out_of_fold[0]))
        return rows, self.out_of_fold[0][rows]


def tune(assessor: Assessor, grid: Grid) -> Tuned:
    tuning, metric = assessor.tuning, assessor.tuning.metric
    assert metric is not None
    # The path that the job will store is known already, unless it depends on the choice or is made of knots.
    known = len(grid) > 1 and not tuning.refine and path_through(grid, 0) is grid and grid.l1_norms is None
    coarse = assessor.assess(grid, "tuning", [partial(assessor.whole.paths, grid)] if known else [])
    chosen = choose(coarse.scores[0][metric], metric, tuning.rule)
    if not tuning.refine or len(grid) == 1 or not len(extra := finer(grid, chosen)):
        return Tuned(assessor, metric, grid, coarse.scores, chosen, coarse.unconverged, (coarse, chosen))

    fine = assessor.assess(extra, "refining")
    both, order = merged(grid, extra)
    scores = [
        {name: Score.combine([first[name], second[name]], lambda parts: np.concatenate(parts)[order]) for name in first}
        for first, second in zip(coarse.scores, fine.scores, strict=True)
    ]
    chosen = choose(scores[0][metric], metric, tuning.rule)
    position = int(order[chosen])
    source = (coarse, position) if position < len(grid) else (fine, position - len(grid))
    return Tuned(assessor, metric, both, scores, chosen, coarse.unconverged + fine.unconverged, source)
