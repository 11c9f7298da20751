"""Compute terms from inputs. Folds and /predict share this code, and a model stores what it is built from.

A request has few rows, so its cost is the number of NumPy calls. All terms of one kind are computed together,
and constants have the shape of one row, for which NumPy skips its broadcasting.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from pathwise.arrays import Floats, Indices, Mask
from pathwise.fields import Bounded, Stored, require
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import Shape, function_of
from pathwise.preprocessing.terms import Terms, interaction_name
from pathwise.spec.terms import MOST_INTERACTIONS, MOST_PRODUCTS, Knots, Term, by_column
from pathwise.splines import Cubics

# By input, the knots of each bootstrap model; None where too few were distinct.
OtherKnots = Mapping[str, Sequence[Knots | None]]


class Expansion:
    def __init__(self, terms: Terms, shapes: Mapping[int, Shape], inputs: int) -> None:
        """`shapes` are by input. A piece of a spline that its knots do not make is 0."""
        self.terms, self.shapes = terms, shapes
        self._bounds: Floats | None = None
        if any(shape.clip or shape.transform for shape in shapes.values()):
            self._bounds = np.repeat([[-np.inf], [np.inf]], inputs, axis=1)
            self._bounds[:, list(shapes)] = np.transpose([shape.bounds for shape in shapes.values()])
            self._low, self._high = self._bounds[:, None]
        transformed = defaultdict(list)
        for place, shape in shapes.items():
            if shape.transform is not None:
                transformed[shape.transform].append(place)
        self._functions = [(function_of(name).apply, np.array(places)) for name, places in transformed.items()]
        self._curved = np.flatnonzero(terms.pieces)
        knots = [shapes[source].knots for source in terms.sources[self._curved].tolist()]
        self._cubics = Cubics.stack([Cubics.of(knots, terms.pieces[self._curved].tolist())])
        self._cubed = terms.sources[self._curved, None].repeat(3, axis=1)
        self._first, self._second = terms.factors.T.copy()

    @property
    def made(self) -> Mask:
        """Every term but the pieces that merged knots leave at 0."""
        made = np.ones(len(self.terms.sources), bool)
        made[self._curved] = self._cubics.weights[0].any(axis=1)
        return made

    def transform(self, values: Floats) -> Floats:
        """Rows by terms, from complete rows by inputs."""
        if self._bounds is not None:
            values = np.minimum(np.maximum(values, self._low), self._high)
            for apply, places in self._functions:
                values[:, places] = apply(values.take(places, axis=1))
        terms = self.terms.transform(values)
        if len(self._curved):
            terms[:, self._curved] = self._cubics.at(values.take(self._cubed, axis=1))
        if len(self._first):
            terms[:, self.terms.own :] = terms.take(self._first, axis=1) * terms.take(self._second, axis=1)
        return terms


class MovedKnots:
    """The terms that differ between bootstrap models, since each has knots of its own."""

    def __init__(self, terms: Terms, used: Indices, knots: Mapping[int, Sequence[Knots | None]]) -> None:
        curved = np.flatnonzero((terms.pieces > 0) & np.isin(terms.sources, list(knots)))
        self._slots = np.full(len(terms.sources), -1)
        self._slots[curved] = np.arange(len(curved))
        factors = np.vstack([np.arange(terms.own)[:, None].repeat(2, axis=1), terms.factors])[used]
        self.moved = (self._slots[factors] >= 0).any(axis=1)  # of the `used` terms
        self._factors, self._is_product = factors[self.moved].T, used[self.moved] >= terms.own
        self._straight = curved - terms.pieces[curved]
        pieces, by_piece = terms.pieces[curved].tolist(), [knots[source] for source in terms.sources[curved].tolist()]
        self._cubics = Cubics.stack([Cubics.of(own, pieces) for own in zip(*by_piece, strict=True)])
        self.cells = 3 * len(next(iter(knots.values()))) * (len(curved) + len(self._is_product))  # per row

    def transform(self, terms: Floats) -> Floats:
        """Rows by bootstrap models by the moved terms, from the model's own terms."""
        curves = self._cubics.at(terms[:, None, self._straight, None])
        first, second = (
            np.where(self._slots[factor] >= 0, curves[:, :, self._slots[factor]], terms[:, None, factor])
            for factor in self._factors
        )
        return first * np.where(self._is_product, second, 1.0)


class StoredTerms(Stored):
    """The terms of a model that are not a plain input or level. Inputs are named."""

    shapes: dict[str, Shape] = {}
    interactions: Annotated[list[tuple[str, str]], Field(max_length=MOST_INTERACTIONS)] = []
    means: dict[str, Bounded] = {}
    """The training mean of each such term that the model uses, from which `explain` measures it. Default: 0."""

    @classmethod
    def from_spec(cls, terms: Sequence[Term]) -> Self:
        """For an equation that comes without data. Columns are spelled as its inputs are."""
        require(not any(isinstance(term.spline, int) for term in terms), "without data, a spline must list its knots")
        shapes = {column: Shape.of(term) for column, term in by_column(terms).items() if term.shapes}
        return cls(shapes=shapes, interactions=[term.interaction for term in terms if term.interaction])

    @property
    def named(self) -> set[str]:
        """The inputs that have a shape or are in an interaction."""
        return {*self.shapes, *(name for pair in self.interactions for name in pair)}

    def expansion(
        self, inputs: Sequence[Input], others: OtherKnots | None = None, references: Mapping[int, int] | None = None
    ) -> tuple[Expansion, list[str]]:
        """The terms that these inputs make, and their names. Every piece of the `others` has one.

        So does every level, unless there are `references`, as `Terms.of` takes them.
        """
        names = [item.name for item in inputs]
        place = {name: at for at, name in enumerate(names)} if self.shapes or self.interactions else {}
        shapes = {place[name]: shape for name, shape in self.shapes.items() if name in place}
        knots = {
            at: max(len(own or ()) for own in [shape.knots, *(others or {}).get(names[at], ())])
            for at, shape in shapes.items()
        }
        pairs = [(place[a], place[b]) for a, b in self.interactions if a in place and b in place]
        levels = {at: item.levels for at, item in enumerate(inputs) if item.levels}
        terms = Terms.of(np.array([len(item.levels or ()) for item in inputs], np.intp), references, knots, pairs)
        labels = {at: shape.label(names[at]) for at, shape in shapes.items()}
        return Expansion(terms, shapes, len(inputs)), terms.names(names, levels, labels)

    def check(self, inputs: Sequence[Input]) -> None:
        """Refuse imported terms that could fail or mislead on these inputs."""
        named = {item.name: item for item in inputs}
        for name, shape in self.shapes.items():
            item = named.get(name)
            require(item is not None and item.levels is None, "only a numeric input has a shape")
            require(shape.domain[0] <= shape.domain[1], "a transform is defined for no clipped value")
        for pair in self.interactions:
            require(named.keys() >= set(pair) and pair[0] != pair[1], "an interaction joins two of the inputs")
            first, second = (len(named[name].levels or "x") - 1 or 1 for name in pair)
            require(first * second <= MOST_PRODUCTS, "an interaction has too many features")
        labels = {interaction_name(*pair) for pair in self.interactions}
        distinct = len(labels) == len({frozenset(pair) for pair in self.interactions}) == len(self.interactions)
        require(distinct and labels.isdisjoint(named), "interactions must be distinct, and have names of their own")
