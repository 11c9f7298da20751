"""Ways to divide rows: folds, bootstrap samples and the holdout. Rows of one group always stay together."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pathwise.arrays import Indices, Mask
from pathwise.families import Response

Seed = tuple[int, ...]


class Stream(IntEnum):
    """Each use of chance has its own stream, so that changing one option moves no other draw."""

    HOLDOUT = 1
    SPLITS = 2
    IMPUTATION = 3
    VALIDATION = 4
    NESTED = 5


@dataclass(frozen=True)
class Split:
    """Positions among `size` rows. Without a `sample`, the training rows are all that are not tested."""

    size: int
    test: Indices
    sample: Indices | None = None

    @property
    def train(self) -> Indices:
        # Made on demand, since leave-one-out would otherwise hold n² positions.
        return np.delete(np.arange(self.size), self.test) if self.sample is None else self.sample


def numbered(labels: Indices) -> Indices:
    """Number the distinct labels from 0."""
    return np.unique(labels, return_inverse=True)[1]


def folds_by_label(labels: Indices) -> list[Split]:
    """One fold per distinct label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order])) + 1
    return [Split(len(labels), test) for test in np.split(order, starts)]


def stratified_folds(response: Response, groups: Indices, folds: int, rng: np.random.Generator) -> list[Split]:
    """Deal the shuffled groups out like cards, one stratum after another."""
    strata = _strata(response, groups)
    order = np.lexsort((rng.random(len(strata)), strata))
    fold_of_group = np.empty_like(order)
    fold_of_group[order] = np.arange(len(order)) % folds
    return folds_by_label(fold_of_group[groups])


def stratified_holdout(response: Response, groups: Indices, fraction: float, rng: np.random.Generator) -> Mask:
    """From each stratum, the shuffled groups whose rows come nearest to `fraction` of it."""
    strata, sizes = _strata(response, groups), np.bincount(groups)
    order = rng.permutation(len(strata))
    held = np.zeros(len(strata), bool)
    for stratum in np.unique(strata):
        members = order[strata[order] == stratum]
        midpoints = np.cumsum(sizes[members]) - sizes[members] / 2
        held[members[midpoints <= fraction * sizes[members].sum()]] = True
    return held[groups]


def bootstrap_sample(groups: Indices, rng: np.random.Generator) -> Indices:
    """Draw as many groups as there are, with replacement, and give their rows."""
    count = groups.max() + 1
    times_drawn = np.bincount(rng.integers(count, size=count), minlength=count)
    return np.repeat(np.arange(len(groups)), times_drawn[groups])


def out_of_bag(groups: Indices, sample: Indices) -> Split:
    """Train on `sample`, and test on the groups that it lacks."""
    drawn = np.bincount(groups[sample], minlength=groups.max() + 1) > 0
    return Split(len(groups), np.flatnonzero(~drawn[groups]), sample)


def can_fit(response: Response, rows: Indices) -> bool:
    """Whether a model exists on these rows: classes need both kinds, and a Cox model an event."""
    return len(rows) >= 2 and response.take(rows).is_informative


def can_train(response: Response, splits: Sequence[Split]) -> bool:
    return all(can_fit(response, split.train) for split in splits) and any(len(split.test) for split in splits)


def _strata(response: Response, groups: Indices) -> Indices:
    """Per group: 0 with no event, 1 with some, 2 with events alone. Mixed groups lie between, next to both kinds."""
    sizes = np.bincount(groups)
    events = np.bincount(groups, response.family.strata(response.y))
    return np.asarray((events > 0).astype(np.intp) + (events == sizes))
