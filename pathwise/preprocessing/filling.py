"""Deterministic filling of held-out rows and new patients, from aggregates and the row's own other values."""

from dataclasses import dataclass, field

import numpy as np

from pathwise.arrays import Floats, Indices, Mask

CELLS_AT_ONCE = 10_000


@dataclass(frozen=True)
class LevelScale:
    """A categorical input as one standardised number: each level's score, and its share of the training rows."""

    scores: Floats
    shares: Floats

    def score(self, codes: Floats) -> Floats:
        """NaN for a missing level, and for one that training did not see."""
        scores = np.append(np.where(self.shares > 0, self.scores, np.nan), np.nan)
        return scores[np.nan_to_num(codes, nan=-1).astype(np.intp)]

    def likeliest(self, estimates: Floats, explained: Floats) -> Indices:
        """The linear discriminant's choice. With nothing explained it is the commonest level."""
        evidence = np.outer(estimates, self.scores) - np.outer(explained, self.scores**2) / 2
        with np.errstate(divide="ignore"):
            posterior = np.log(self.shares) + evidence / np.maximum(1 - explained, 1e-6)[:, None]
        codes: Indices = posterior.argmax(axis=1)
        return codes


@dataclass(frozen=True)
class Neighbourhood:
    """What fills each of `targets` from other inputs, all of them standardised."""

    scales: Floats
    lows: Floats
    highs: Floats
    targets: Indices
    neighbours: Indices  # targets by neighbours
    correlations: Floats
    among_neighbours: Floats | None = None  # pmm
    level_scales: dict[int, LevelScale] = field(default_factory=dict)  # pmm

    def estimate(self, targets: Indices, known: Floats) -> tuple[Floats, Floats]:
        """Per cell, given its neighbours' values: the standardised estimate, and the share of variance explained."""
        observed = ~np.isnan(known)
        r = self.correlations[targets] * observed
        if self.among_neighbours is None:
            weights = r**3 / np.maximum((r**2).sum(axis=1, keepdims=True), 1e-300)
        else:
            # A regression on just the neighbours that the row has: the others' rows and columns are cut out.
            among = self.among_neighbours[targets] * (observed[:, :, None] & observed[:, None, :])
            weights = np.linalg.solve(among + 1e-6 * np.eye(r.shape[1]), r[:, :, None])[:, :, 0]
        return (weights * np.where(observed, known, 0)).sum(axis=1), (weights * r).sum(axis=1)


@dataclass(frozen=True)
class Filler:
    centres: Floats
    neighbourhood: Neighbourhood | None = None

    def fill(self, values: Floats, gaps: Mask) -> Floats:
        filled = np.where(gaps, self.centres, values)
        if (near := self.neighbourhood) is None:
            return filled
        z = standardized(values, self.centres, near.scales, near.level_scales)
        all_rows, all_targets = np.nonzero(gaps[:, near.targets])
        for start in range(0, len(all_rows), CELLS_AT_ONCE):
            rows, targets = all_rows[start : start + CELLS_AT_ONCE], all_targets[start : start + CELLS_AT_ONCE]
            estimates, explained = near.estimate(targets, z[rows[:, None], near.neighbours[targets]])
            columns = near.targets[targets]
            fills = self.centres[columns] + near.scales[columns] * estimates
            fills = np.clip(fills, near.lows[columns], near.highs[columns])
            for column, scale in near.level_scales.items():
                if (cells := columns == column).any():
                    fills[cells] = scale.likeliest(estimates[cells], explained[cells])
            filled[rows, columns] = fills
        return filled


def standardized(values: Floats, centres: Floats, scales: Floats, level_scales: dict[int, LevelScale]) -> Floats:
    z = (values - centres) / scales
    for column, scale in level_scales.items():
        z[:, column] = scale.score(values[:, column])
    return z
