"""The three imputers. Each completes its training rows, and makes the filler for any other rows.

Neighbours are found only for the inputs that need filling, which keeps wide data cheap.
"""

from dataclasses import dataclass

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats, Indices, Mask
from pathwise.families import Response
from pathwise.preprocessing.chained import draw_donors
from pathwise.preprocessing.filling import Filler, LevelScale, Neighbourhood, standardized
from pathwise.preprocessing.similarity import Similarity, correlation_matrices

NEIGHBOURS = 10
MOST_PREDICTORS = 20
FEWEST_PREDICTORS = 3
ROWS_PER_PREDICTOR = 6


@dataclass(frozen=True)
class Training:
    """The training rows' inputs, with NaN in the gaps."""

    values: Floats
    usable: Mask  # the inputs that earlier steps kept
    level_counts: Indices
    siblings: Indices | None

    def level_shares(self) -> dict[int, Floats]:
        shares = {}
        for column in np.flatnonzero(self.usable & (self.level_counts > 0)).tolist():
            codes = self.values[:, column]
            codes = codes[~np.isnan(codes)].astype(np.intp)
            shares[column] = np.bincount(codes, minlength=self.level_counts[column]) / len(codes)
        return shares


class MedianImputer:
    """The median of a number, and the commonest level."""

    def __init__(self, training: Training) -> None:
        self.training = training
        self.gaps = np.isnan(training.values)
        self.counts = np.maximum(len(self.gaps) - self.gaps.sum(axis=0), 1)
        self.shares = training.level_shares()
        self.centres = np.nan_to_num(self._centres())
        for column, shares in self.shares.items():
            self.centres[column] = shares.argmax()

    def _centres(self) -> Floats:
        middle = np.stack([(self.counts - 1) // 2, self.counts // 2])
        medians: Floats = np.take_along_axis(np.sort(self.training.values, axis=0), middle, axis=0).mean(axis=0)
        return medians

    def filler(self, targets: Indices) -> Filler:
        return Filler(self.centres)

    def completed(self) -> list[Floats]:
        return [self.filler(self._incomplete()).fill(self.training.values, self.gaps)]

    def _incomplete(self) -> Indices:
        return np.flatnonzero(self.training.usable & self.gaps.any(axis=0))


class NeighbourImputer(MedianImputer):
    """A weighted mean of what the most similar numeric inputs say, in standard units so that scales do not matter."""

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        deviations = np.where(self.gaps, 0, training.values - self.centres)
        sds = np.sqrt((deviations**2).sum(axis=0) / self.counts)
        self.varying = training.usable & (sds > CONSTANT_BELOW * np.abs(self.centres) + 1e-100)
        self.scales = np.where(self.varying, sds, 1.0)
        self.lows, self.highs = np.fmin.reduce(training.values), np.fmax.reduce(training.values)
        z = np.ascontiguousarray((deviations / self.scales * self.varying).T)
        numeric = np.flatnonzero(self.varying & (training.level_counts == 0))
        self.similarity = Similarity(z, np.ascontiguousarray(self.gaps.T), numeric, training.siblings)

    def _centres(self) -> Floats:
        means: Floats = np.where(self.gaps, 0, self.training.values).sum(axis=0) / self.counts
        return means

    def filler(self, targets: Indices) -> Filler:
        targets = np.intersect1d(targets, self.similarity.candidates)
        neighbours = self.similarity.nearest(targets, NEIGHBOURS)
        r = self.similarity.correlations(targets, neighbours)
        return Filler(self.centres, Neighbourhood(self.scales, self.lows, self.highs, targets, neighbours, r))


class MatchingImputer(NeighbourImputer):
    """Training rows take donors' values, drawn with the outcome. Other rows take a regression's expected value."""

    def __init__(self, training: Training, response: Response, copies: int, rng: np.random.Generator) -> None:
        super().__init__(training)
        outcome, z = _outcome_variables(response), self.similarity.z
        self.level_scales = {column: self._level_scale(column, outcome) for column in self.shares}
        for column, scale in self.level_scales.items():
            z[column] = np.nan_to_num(scale.score(training.values[:, column]))
        self.similarity = Similarity(z, self.similarity.gaps, np.flatnonzero(self.varying), training.siblings)
        self.predictors = predictor_count(len(self.gaps))
        self.copies = [np.where(self.gaps, self.centres, training.values)]
        if len(targets := self._incomplete()):
            predictors = self.similarity.nearest(targets, self.predictors)
            donors = draw_donors(z, self.similarity.gaps, targets, predictors, outcome, copies, rng)
            self.copies = [self.copies[0].copy() for _ in donors]
            for copy, rows in zip(self.copies, donors, strict=True):
                copy[:, targets] = training.values[rows.T, targets]

    def _level_scale(self, column: int, outcome: Floats) -> LevelScale:
        """Levels have no order, so score them along the direction in which the other variables tell them apart best."""
        shares = self.shares[column]
        scores = np.arange(len(shares), dtype=float)
        if np.count_nonzero(shares) > 2:
            members = (self.training.values[:, column] == scores[:, None]) - shares[:, None] * ~self.gaps[:, column]
            sums = np.hstack([np.delete(members @ self.similarity.z.T, column, axis=1), members @ outcome.T])
            roots = np.sqrt(np.where(shares > 0, shares, 1))
            strengths, directions = np.linalg.eigh(sums @ sums.T / np.outer(roots, roots))
            if strengths[-1] > 1e-12:
                scores = directions[:, -1] / roots
        scores -= shares @ scores
        return LevelScale(scores / (np.sqrt(shares @ scores**2) or 1), shares)

    def completed(self) -> list[Floats]:
        return self.copies

    def filler(self, targets: Indices) -> Filler:
        targets = np.intersect1d(targets, self.similarity.candidates)
        neighbours = self.similarity.nearest(targets, min(self.predictors, NEIGHBOURS))
        z = standardized(np.vstack(self.copies), self.centres, self.scales, self.level_scales)
        r = correlation_matrices(np.ascontiguousarray(z.T), np.column_stack([targets, neighbours]))
        # Shrinking towards independence steadies the regressions when rows are few.
        trust = len(self.gaps) / (len(self.gaps) + 2)
        r = (trust * r + (1 - trust) * np.eye(r.shape[1])).clip(-1, 1)
        near = Neighbourhood(
            self.scales, self.lows, self.highs, targets, neighbours, r[:, 0, 1:], r[:, 1:, 1:], self.level_scales
        )
        return Filler(self.centres, near)


def predictor_count(rows: int) -> int:
    """How many inputs predict each incomplete one. Keeping it well below the rows is what lets p exceed n."""
    return min(max(rows // ROWS_PER_PREDICTOR, FEWEST_PREDICTORS), MOST_PREDICTORS)


def _outcome_variables(response: Response) -> Floats:
    variables = response.family.imputation_predictors(response)
    sds = variables.std(axis=1, keepdims=True)
    scaled: Floats = (variables - variables.mean(axis=1, keepdims=True)) / np.where(sds > 0, sds, 1)
    return scaled
