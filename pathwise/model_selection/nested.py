"""Nested cross-validation: each outer fold repeats the whole procedure on the other folds, and is then predicted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families import Response
from pathwise.metrics.horizons import with_curves, with_metrics
from pathwise.metrics.intervals import fold_inflation
from pathwise.metrics.meta_analysis import pool_sites
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.shapes import Block, Curves, NestedBlock
from pathwise.model_selection import splits
from pathwise.model_selection.cohort import Cohort
from pathwise.model_selection.schemes import Sample, count_splits, repeated_tuning, resample
from pathwise.models.format.update import Chosen
from pathwise.spec.job import Nested


@dataclass(frozen=True)
class OuterResult:
    """What the procedure predicts for the `rows` of the cohort that it did not see."""

    rows: Indices
    linear_predictors: Floats
    threshold: float | None
    prognosis: Prognosis | None = None  # on the baseline hazards of the other folds
    update: Chosen | None = None


@dataclass(frozen=True)
class OuterFolds:
    """Splits of the training rows, repeat after repeat."""

    cohort: Cohort
    settings: Nested
    splits: list[splits.Split]

    @classmethod
    def draw(cls, cohort: Cohort, settings: Nested) -> Self:
        rows = cohort.training
        if cohort.sites is not None:
            return cls(cohort, settings, splits.folds_by_label(cohort.sites[rows]))
        assert settings.folds is not None
        response, groups = cohort.response.take(rows), splits.numbered(cohort.groups[rows])
        rng, repeats = np.random.default_rng((cohort.spec.seed, splits.Stream.NESTED)), range(settings.repeats or 1)
        drawn = [fold for _ in repeats for fold in splits.stratified_folds(response, groups, settings.folds, rng)]
        return cls(cohort, settings, drawn)

    @property
    def paths_each(self) -> int:
        """How many times one outer fold fits the grid, at most."""
        return self.cohort.causes * (1 + count_splits(self.cohort, repeated_tuning(self.cohort.spec)))

    @property
    def inflation(self) -> float:
        return fold_inflation(len(self.splits) / (self.settings.repeats or 1))

    def sample(self, number: int) -> Sample | None:
        """None if the other folds have too few events for the procedure."""
        cohort = self.cohort
        rows, seed = cohort.training[self.splits[number].train], (cohort.spec.seed, splits.Stream.NESTED, number + 1)
        return resample(cohort, rows, seed, repeated_tuning(cohort.spec))

    def repeats(self, results: Sequence[OuterResult]) -> list[Sequence[OuterResult]]:
        size = len(results) // (self.settings.repeats or 1)
        return [results[start : start + size] for start in range(0, len(results), size)]

    def pooled(self, folds: Sequence[OuterResult]) -> tuple[Response, Floats]:
        rows = np.concatenate([fold.rows for fold in folds])
        return self.cohort.response.take(rows), np.concatenate([fold.linear_predictors for fold in folds])

    def prognosis(self, folds: Sequence[OuterResult]) -> Prognosis | None:
        """For the rows of `pooled`."""
        parts = [fold.prognosis for fold in folds if fold.prognosis]
        return Prognosis.joined(parts) if parts else None

    def block(self, results: Sequence[OuterResult], site_names: Sequence[str]) -> NestedBlock:
        blocks = [self._block_of_repeat(folds) for folds in self.repeats(results)]
        block = cast(NestedBlock, blocks[0] if len(blocks) == 1 else _mean(blocks))
        if (sites := self.cohort.sites) is not None:
            block["by"] = {site_names[sites[fold.rows[0]]]: self._block_of_site(fold) for fold in results}
            block["pooled"] = pool_sites(block["by"].values())
        return block

    def curves(self, results: Sequence[OuterResult]) -> Curves:
        """Of the first repeat."""
        family, folds = self.cohort.response.family, self.repeats(results)[0]
        (response, eta), prognosis = self.pooled(folds), self.prognosis(folds)
        horizons = family.at_horizons(response, prognosis, self.inflation)
        return with_curves(family.curves(response, eta, prognosis, self.inflation), horizons)

    def _block_of_site(self, fold: OuterResult) -> Block:
        family, (response, eta) = self.cohort.response.family, self.pooled([fold])
        return with_metrics(family.block(response, eta, fold.threshold), family.at_horizons(response, fold.prognosis))

    def _block_of_repeat(self, folds: Sequence[OuterResult]) -> Block:
        """Each row is classed at its own fold's threshold."""
        family, sizes = self.cohort.response.family, [len(fold.rows) for fold in folds]
        thresholds = np.repeat(np.array([fold.threshold for fold in folds], float), sizes)
        response, eta = self.pooled(folds)
        block = with_metrics(
            family.block(response, eta, thresholds, self.inflation),
            family.at_horizons(response, self.prognosis(folds), self.inflation),
            np.split(np.arange(len(eta)), np.cumsum(sizes[:-1])),
        )
        return block | family.within_folds([self.pooled([fold]) for fold in folds], self.inflation)


def _mean(blocks: Sequence[Mapping[str, Any]]) -> Block:
    """Repeats reuse the same patients, so intervals are averaged and not narrowed. Tables of counts are left out."""
    mean: dict[str, Any] = {}
    for name, first in blocks[0].items():
        values = [value for block in blocks if isinstance(value := block.get(name), float)]
        if name == "horizons":
            by_time = zip(*(block[name] for block in blocks), strict=True)
            mean[name] = [{**_mean(each), "time": each[0]["time"]} for each in by_time]
        elif not isinstance(first, dict):
            mean[name] = float(np.mean(values)) if values else first
    return cast(Block, mean)
