"""The three imputers. Each completes its training rows, and makes the step that fills any other rows.

Neighbours are found only for the inputs that need filling, which keeps wide data cheap.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats, Indices
from pathwise.families import Response
from pathwise.preprocessing.chained import draw_donors
from pathwise.preprocessing.imputation import Imputation, LevelScale, standardized
from pathwise.preprocessing.similarity import Similarity, correlation_matrices
from pathwise.preprocessing.step import Training
from pathwise.weighting import mean, medians, of_rows

NEIGHBOURS = 10
MOST_PREDICTORS = 20
FEWEST_PREDICTORS = 3
ROWS_PER_PREDICTOR = 6


@dataclass(frozen=True)
class Imputing:
    """Imputation in training. The `Imputation` step is made on demand, for the inputs that turn out to need it."""

    training: Training
    values: Floats

    @classmethod
    def fit(cls, training: Training, copies: list[Floats]) -> Self:
        """Even with no `impute`, a fold can meet a gap in a column that the job drops. It gets the median."""
        if training.encoded.prepare.impute:
            training.note("impute")
        return cls(training, copies[0])

    @cached_property
    def imputer(self) -> "MedianImputer":
        impute = self.training.encoded.prepare.impute
        imputers = {"median": MedianImputer, "knn": NeighbourImputer, "pmm": MatchingImputer}
        return imputers[impute.method if impute else "median"](self.training, self.values)

    def transform(self, values: Floats) -> Floats:
        if not self.training.encoded.has_gaps or not (lacking := np.isnan(values).any(axis=0)).any():
            return values
        return self.imputer.step(np.flatnonzero(lacking)).transform(values)

    def transform_training(self, copies: list[Floats]) -> list[Floats]:
        missing = self.training.missing
        if missing[self.training.usable].any():
            return self.imputer.completed()
        return [np.nan_to_num(copy) for copy in copies] if missing.any() else copies

    def step_for(self, required: Indices, optional: Indices) -> Imputation | None:
        return self.imputer.step(required) if self.training.encoded.prepare.impute else None


class MedianImputer:
    """The median of a number, and the commonest level."""

    def __init__(self, training: Training, values: Floats) -> None:
        self.values, self.usable = values, training.usable
        self.gaps = np.isnan(self.values)
        self.weights = training.response.weights
        self.centres = np.nan_to_num(self._centres())
        self.shares: dict[int, Floats] = {}
        level_counts = training.encoded.level_counts
        for column in np.flatnonzero(self.usable & (level_counts > 0)).tolist():
            known = ~self.gaps[:, column]
            counts = np.bincount(
                self.values[known, column].astype(np.intp), of_rows(self.weights, known), level_counts[column]
            )
            self.shares[column] = counts / counts.sum()
            self.centres[column] = self.shares[column].argmax()

    def _centres(self) -> Floats:
        return medians(self.values, self.weights)

    def step(self, targets: Indices) -> Imputation:
        return Imputation(method="median", centres=self.centres)

    def completed(self) -> list[Floats]:
        return [self.step(self._incomplete()).transform(self.values)]

    def _incomplete(self) -> Indices:
        return np.flatnonzero(self.usable & self.gaps.any(axis=0))


class NeighbourImputer(MedianImputer):
    """A weighted mean of what the most similar numeric inputs say, in standard units so that scales do not matter."""

    def __init__(self, training: Training, values: Floats) -> None:
        super().__init__(training, values)
        deviations = np.where(self.gaps, 0, self.values - self.centres)
        sds = np.sqrt(self._mean_of_known(deviations**2))
        self.varying = training.usable & (sds > CONSTANT_BELOW * np.abs(self.centres) + 1e-100)
        self.scales = np.where(self.varying, sds, 1.0)
        self.lows, self.highs = np.fmin.reduce(self.values), np.fmax.reduce(self.values)
        z = np.ascontiguousarray((deviations / self.scales * self.varying).T)
        z = z if self.weights is None else z * np.sqrt(self.weights)  # so that correlations are weighted
        numeric = np.flatnonzero(self.varying & (training.encoded.level_counts == 0))
        self.similarity = Similarity(z, np.ascontiguousarray(self.gaps.T), numeric, training.encoded.siblings)

    def _centres(self) -> Floats:
        return self._mean_of_known(np.where(self.gaps, 0, self.values))

    def _mean_of_known(self, values: Floats) -> Floats:
        """`values` has 0 in the gaps."""
        return mean(values, self.weights, axis=0) / np.maximum(mean(~self.gaps, self.weights, axis=0), 1e-300)

    def step(self, targets: Indices) -> Imputation:
        targets = np.intersect1d(targets, self.similarity.candidates)
        neighbours = self.similarity.nearest(targets, NEIGHBOURS)
        r = self.similarity.correlations(targets, neighbours)
        return self._step(method="knn", targets=targets, neighbours=neighbours, correlations=r)

    def _step(self, **fields: Any) -> Imputation:
        return Imputation(centres=self.centres, scales=self.scales, lows=self.lows, highs=self.highs, **fields)


class MatchingImputer(NeighbourImputer):
    """Training rows take donors' values, drawn with the outcome. Other rows take a regression's expected value."""

    def __init__(self, training: Training, values: Floats) -> None:
        super().__init__(training, values)
        outcome, z = _outcome_variables(training.response), self.similarity.z
        self.level_scales = [self._level_scale(column, outcome) for column in self.shares]
        for scale in self.level_scales:
            z[scale.input] = np.nan_to_num(scale.score(self.values[:, scale.input]))
        self.similarity = Similarity(z, self.similarity.gaps, np.flatnonzero(self.varying), training.encoded.siblings)
        self.predictors = predictor_count(len(self.gaps))
        self.copies = [np.where(self.gaps, self.centres, self.values)]
        if len(targets := self._incomplete()):
            predictors = self.similarity.nearest(targets, self.predictors)
            copies, rng = training.encoded.prepare.copies, np.random.default_rng(training.seed)
            donors = draw_donors(z, self.similarity.gaps, targets, predictors, outcome, copies, rng)
            self.copies = [self.copies[0].copy() for _ in donors]
            for copy, rows in zip(self.copies, donors, strict=True):
                copy[:, targets] = self.values[rows.T, targets]

    def _level_scale(self, column: int, outcome: Floats) -> LevelScale:
        """Levels have no order, so score them along the direction in which the other variables tell them apart best."""
        shares = self.shares[column]
        scores = np.arange(len(shares), dtype=float)
        if np.count_nonzero(shares) > 2:
            members = (self.values[:, column] == scores[:, None]) - shares[:, None] * ~self.gaps[:, column]
            sums = np.hstack([np.delete(members @ self.similarity.z.T, column, axis=1), members @ outcome.T])
            roots = np.sqrt(np.where(shares > 0, shares, 1))
            strengths, directions = np.linalg.eigh(sums @ sums.T / np.outer(roots, roots))
            if strengths[-1] > 1e-12:
                scores = directions[:, -1] / roots
        scores -= shares @ scores
        return LevelScale(input=column, scores=scores / (np.sqrt(shares @ scores**2) or 1), shares=shares)

    def completed(self) -> list[Floats]:
        return self.copies

    def step(self, targets: Indices) -> Imputation:
        targets = np.intersect1d(targets, self.similarity.candidates)
        neighbours = self.similarity.nearest(targets, min(self.predictors, NEIGHBOURS))
        z = standardized(np.vstack(self.copies), self.centres, self.scales, self.level_scales)
        r = correlation_matrices(np.ascontiguousarray(z.T), np.column_stack([targets, neighbours]))
        # Shrinking towards independence steadies the regressions when rows are few.
        trust = len(self.gaps) / (len(self.gaps) + 2)
        r = (trust * r + (1 - trust) * np.eye(r.shape[1])).clip(-1, 1)
        return self._step(
            method="pmm",
            targets=targets,
            neighbours=neighbours,
            correlations=r[:, 0, 1:],
            among_neighbours=r[:, 1:, 1:],
            level_scales=self.level_scales,
        )


def predictor_count(rows: int) -> int:
    """How many inputs predict each incomplete one. Keeping it well below the rows is what lets p exceed n."""
    return min(max(rows // ROWS_PER_PREDICTOR, FEWEST_PREDICTORS), MOST_PREDICTORS)


def _outcome_variables(response: Response) -> Floats:
    variables = response.family.imputation_predictors(response)
    sds = variables.std(axis=1, keepdims=True)
    scaled: Floats = (variables - variables.mean(axis=1, keepdims=True)) / np.where(sds > 0, sds, 1)
    return scaled
