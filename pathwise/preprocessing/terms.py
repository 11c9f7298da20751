"""Which terms the inputs make, and which features the terms make.

An input is a number or a level's code. A term is a numeric input, a curved piece of its spline, the indicator of one
level, or the product of two of those. A feature is a term, or, with visits, a weighted sum of terms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats, Indices, Mask
from pathwise.fields import Bounded, Stored
from pathwise.preprocessing.inputs import indicator_name
from pathwise.weighting import Weights, mean, variance

PRIME = "'"  # marks the curved pieces of a spline: x', x'' and so on


def interaction_name(first: str, second: str) -> str:
    return f"{first}:{second}"


@dataclass(frozen=True)
class Terms:
    """Each input's own terms, in the inputs' order, and then each interaction's products."""

    sources: Indices  # each term's input; for a product, that of its first factor
    levels: Indices  # the code that it indicates, or -1
    pieces: Indices  # which curved piece of a spline it is, from 1, or 0
    factors: Indices  # products by their two terms

    @classmethod
    def of(
        cls,
        level_counts: Indices,
        references: Mapping[int, int] | None,
        knot_counts: Mapping[int, int],
        interactions: Sequence[tuple[int, int]] = (),
    ) -> Self:
        """A numeric input has a level count of 0. A level has no term if it is the reference, by default the first.

        If `references` is None, every level has a term.
        """
        sizes = np.where(level_counts == 0, 1, level_counts - (references is not None))
        sizes[list(knot_counts)] = [max(count - 1, 1) for count in knot_counts.values()]
        sources, starts = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum() - sizes
        within, numeric = np.arange(len(sources)) - starts[sources], level_counts[sources] == 0
        levels, pieces = np.where(numeric, -1, within), np.where(numeric, within, 0)
        if references is not None:
            skipped = np.zeros(len(sizes), np.intp)
            skipped[list(references)] = list(references.values())
            levels += levels >= skipped[sources]
        members = [[range(starts[place], starts[place] + sizes[place]) for place in pair] for pair in interactions]
        factors = np.array([two for pair in members for two in product(*pair)], np.intp).reshape(-1, 2)
        none = np.zeros(len(factors), np.intp)
        return cls(np.r_[sources, sources[factors[:, 0]]], np.r_[levels, none - 1], np.r_[pieces, none], factors)

    @cached_property
    def own(self) -> int:
        """How many terms come before the products."""
        return len(self.sources) - len(self.factors)

    @cached_property
    def partners(self) -> Indices:
        """Each term's input; for a product, that of its second factor."""
        return np.concatenate([self.sources[: self.own], self.sources[self.factors[:, 1]]])

    @cached_property
    def indicators(self) -> Indices:
        return np.flatnonzero(self.levels >= 0)

    def inputs_of(self, terms: Indices) -> Indices:
        return np.union1d(self.sources[terms], self.partners[terms])

    def names(self, inputs: Sequence[str], levels: Mapping[int, Sequence[str]], labels: Mapping[int, str]) -> list[str]:
        """`labels` has the names of the transformed inputs."""
        own = zip(*(array[: self.own].tolist() for array in (self.sources, self.levels, self.pieces)), strict=True)
        names = [
            labels.get(at, inputs[at]) + PRIME * piece if level < 0 else indicator_name(inputs[at], levels[at][level])
            for at, level, piece in own
        ]
        return names + [interaction_name(names[first], names[second]) for first, second in self.factors.tolist()]

    def with_parents(self, kept: Mask) -> Mask:
        """The `kept` terms, less the pieces of a dropped input and the products of a dropped term."""
        left: Mask = kept & kept[np.arange(len(kept)) - self.pieces]
        left[self.own :] &= left[self.factors].all(axis=1)
        return left

    def transform(self, values: Floats) -> Floats:
        """Rows by terms, with pieces and products still to be filled in; `values` itself if each input is one term."""
        if not len(self.indicators) and len(self.sources) == values.shape[1] == self._straight:
            return values
        terms = values.take(self.sources, axis=1) if len(values) == 1 else values[:, self.sources]  # the faster way
        if len(self.indicators):
            terms[:, self.indicators] = terms[:, self.indicators] == self.levels[self.indicators]
        return terms

    @cached_property
    def _straight(self) -> int:
        return self.own - int(np.count_nonzero(self.pieces))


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
