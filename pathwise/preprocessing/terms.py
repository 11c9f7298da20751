"""The linear part of preparation: inputs become terms, and terms become features.

An input is a number or a level's code. A term is a numeric input, or the indicator of one level. A feature is a term,
or, with visits, a weighted sum of terms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats, Indices, Mask
from pathwise.fields import Bounded, Stored
from pathwise.weighting import Weights, mean, variance


@dataclass(frozen=True)
class Terms:
    sources: Indices  # each term's input
    levels: Indices  # the code that it indicates, or -1 for a numeric input

    @classmethod
    def of(cls, level_counts: Indices, first_level: int) -> Self:
        """One term per numeric input (a count of 0), and one per level from `first_level` on."""
        sizes = np.where(level_counts == 0, 1, level_counts - first_level)
        sources = np.repeat(np.arange(len(sizes)), sizes)
        within = np.arange(len(sources)) - (sizes.cumsum() - sizes)[sources]
        return cls(sources, np.where(level_counts[sources] == 0, -1, within + first_level))

    @cached_property
    def indicators(self) -> Indices:
        return np.flatnonzero(self.levels >= 0)

    def transform(self, values: Floats) -> Floats:
        """Rows by terms; `values` itself if every input is numeric."""
        if not len(self.indicators) and len(self.sources) == values.shape[1]:
            return values
        terms = values[:, self.sources]
        terms[:, self.indicators] = terms[:, self.indicators] == self.levels[self.indicators]
        return terms


class Derived(Stored):
    """A visit average or difference as a model stores it: `offset` plus a weighted sum of named terms."""

    weights: dict[str, Bounded]
    offset: Bounded


@dataclass(frozen=True)
class Combination:
    """Each feature as an offset plus a weighted sum of a few terms."""

    terms: Indices  # features by places; an unused place has weight 0
    weights: Floats
    offsets: Floats

    @classmethod
    def from_json(cls, features: Sequence[str], derived: Mapping[str, Derived], term_names: Sequence[str]) -> Self:
        """A feature that is not `derived` is the term of the same name."""
        shape = len(features), max([1, *(len(one.weights) for one in derived.values())])
        made = cls(np.zeros(shape, np.intp), np.zeros(shape), np.zeros(len(features)))
        number = {name: term for term, name in enumerate(term_names)}
        for feature, name in enumerate(features):
            weights, made.offsets[feature] = (one.weights, one.offset) if (one := derived.get(name)) else ({name: 1}, 0)
            made.terms[feature, : len(weights)] = [number[term] for term in weights]
            made.weights[feature, : len(weights)] = list(weights.values())
        return made

    def to_json(self, feature: int, term_names: Sequence[str]) -> Derived:
        members = zip(self.terms[feature].tolist(), self.weights[feature].tolist(), strict=True)
        weights = {term_names[term]: weight for term, weight in members if weight}
        return Derived(weights=weights, offset=self.offsets[feature])

    def transform(self, terms: Floats) -> Floats:
        features: Floats = np.einsum("rfk,fk->rf", terms[:, self.terms], self.weights) + self.offsets
        return features

    def multiply_out(self, intercept: float, coefficients: Floats, size: int) -> tuple[float, Floats]:
        """A linear predictor in the features, as an intercept and a weight for each of `size` terms."""
        weights = np.bincount(self.terms.ravel(), (coefficients[:, None] * self.weights).ravel(), size)
        return intercept + float(coefficients @ self.offsets), weights[:size].astype(float)


@dataclass(frozen=True)
class VisitPlan:
    """Which terms make each feature: one place per baseline visit, then one for the follow-up. -1 is none."""

    terms: Indices
    measured: Mask  # the averages and differences; any other feature is the term in its first place

    def fit(self, terms: Floats, usable: Mask, scale: bool, row_weights: Weights) -> tuple[Combination, Mask]:
        """The combination of the `usable` terms, and the features that it can make."""
        present = (self.terms >= 0) & usable[self.terms]
        difference = self.terms[:, -1] >= 0
        baselines = present[:, :-1].sum(axis=1)
        possible = (baselines > 0) & (present[:, -1] | ~difference)
        weights = (present & possible[:, None]).astype(float)
        weights[:, :-1] *= (np.where(difference, -1, 1) / np.maximum(baselines, 1))[:, None]
        offsets = np.zeros(len(weights))
        if scale:
            means, sds = mean(terms, row_weights, axis=0), np.sqrt(variance(terms, row_weights, axis=0))
            sds[~varies(terms)] = np.inf
            members = self.terms[self.measured]
            weights[self.measured] /= sds[members]
            offsets[self.measured] = -(weights[self.measured] * means[members]).sum(axis=1)
        return Combination(np.maximum(self.terms, 0), weights, offsets), possible


def varies(matrix: Floats) -> Mask:
    """Which columns vary by more than rounding."""
    varying: Mask = matrix.std(axis=0) > CONSTANT_BELOW * np.abs(matrix.mean(axis=0))
    return varying
