"""The step that fills the gaps of held-out rows and new patients, from aggregates and the row's own other values.

It draws nothing and never sees an outcome. `imputers.py` learns it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from pathwise.arrays import Floats, Indices, Mask
from pathwise.fields import Count, Number, Probability, StoredArrays, as_lists, require, require_same_length
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import Shape
from pathwise.preprocessing.step import Positions, Selection, Step, Vector

CELLS_AT_ONCE = 10_000

Correlation = Annotated[Number, Field(ge=-1, le=1)]
Scale = Annotated[Number, Field(ge=1e-100, le=1e102)]


class LevelScale(StoredArrays):
    """A categorical input as one standardised number: each level's score, and its share of the training rows."""

    input: Count
    scores: Vector
    shares: Annotated[Floats, as_lists(list[Probability])]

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


class Imputation(Step):
    """It covers the first `len(centres)` inputs, which in a stored model are the required ones."""

    step: Literal["impute"] = "impute"
    method: Literal["median", "knn", "pmm"]
    centres: Vector
    """Per input: the fill when nothing else is known. For a categorical input it is a level's number."""
    scales: Annotated[Floats, as_lists(list[Scale])] = np.empty(0)
    lows: Vector = np.empty(0)
    highs: Vector = np.empty(0)
    """Per input: the training range, which no fill leaves."""
    targets: Positions = np.empty(0, np.intp)
    """The inputs that are filled from other inputs."""
    neighbours: Annotated[Indices, as_lists(list[list[Count]], np.intp)] = np.empty(0, np.intp)
    """Per target: those other inputs."""
    correlations: Annotated[Floats, as_lists(list[list[Correlation]])] = np.empty(0)
    """Per target: its correlation with each neighbour."""
    among_neighbours: Annotated[Floats, as_lists(list[list[list[Correlation]]])] = np.empty(0)
    """`pmm`, per target: the neighbours' correlation matrix."""
    level_scales: list[LevelScale] = []
    """`pmm`: one for each categorical input."""

    def transform(self, values: Floats) -> Floats:
        covered = values[:, : len(self.centres)]
        if not (gaps := np.isnan(covered)).any():
            return values
        filled = np.where(gaps, self.centres, covered)
        if len(self.targets):
            self._fill_from_neighbours(filled, covered, gaps)
        return filled if covered.shape == values.shape else np.hstack([filled, values[:, len(self.centres) :]])

    @property
    def sources(self) -> Indices:
        return self.neighbours.ravel()

    def restrict(self, kept: Selection) -> Self:
        required, places, centres = kept.required, kept.places, self.centres.copy()
        # A stored input lists only the levels that training saw, so their numbers change.
        for column, codes in kept.levels.items():
            centres[column] = codes.searchsorted(centres[column])
        fields: dict[str, object] = {"centres": centres[required]}
        if len(self.scales):
            fields |= {name: getattr(self, name)[required] for name in ("scales", "lows", "highs")}
            fields |= {"targets": places[self.targets], "neighbours": places[self.neighbours]}
            fields["level_scales"] = [
                LevelScale(input=int(places[scale.input]), scores=scale.scores[codes], shares=scale.shares[codes])
                for scale in self.level_scales
                if scale.input in required
                for codes in [kept.levels[scale.input]]
            ]
        return self.model_copy(update=fields)

    def coarsened(self, inputs: Sequence[Input], domains: Sequence[tuple[float, float]]) -> Self:
        """With rounded shares, and with these inputs' ranges as far as their transforms allow."""
        ends = [np.clip([item.min or 0.0, item.max or 0.0], *own) for item, own in zip(inputs, domains, strict=True)]
        lows, highs = np.reshape(ends[: len(self.lows)], (-1, 2)).T
        shares = (np.maximum((scale.shares / scale.shares.sum()).round(2), 0.01) for scale in self.level_scales)
        scales = [
            scale.model_copy(update={"shares": own}) for scale, own in zip(self.level_scales, shares, strict=True)
        ]
        return self.model_copy(update={"lows": lows, "highs": highs, "level_scales": scales})

    def check(self, inputs: list[Input], required: int) -> None:
        inputs = inputs[:required]
        require_same_length(inputs, self.centres)
        levels = {place: len(item.levels) for place, item in enumerate(inputs) if item.levels}
        filled_with_levels = all(self.centres[place] in range(count) for place, count in levels.items())
        require(filled_with_levels, "a categorical input is filled with a level")
        scored = [(scale.input, len(scale.scores), len(scale.shares)) for scale in self.level_scales]
        every_level = [(place, count, count) for place, count in levels.items() if self.method == "pmm"]
        require(scored == every_level, "pmm scores every level, and no other method does")
        if self.method == "median":
            require(not len(self.targets) and not len(self.scales), "the median uses no other inputs")
        else:
            require_same_length(inputs, self.scales, self.lows, self.highs)
        require_same_length(self.targets, self.neighbours)
        require(self.correlations.shape == self.neighbours.shape, "every neighbour has one correlation")
        used = {*self.targets.tolist(), *self.sources.tolist()}
        require(max(used, default=-1) < required, "imputation may use only the model's inputs")
        if self.method != "pmm":
            require(not len(self.among_neighbours), "only pmm uses correlations among neighbours")
            require(used.isdisjoint(levels), "knn uses only numeric inputs")
        elif self.neighbours.size or self.among_neighbours.size:
            matrices = self.among_neighbours
            square = matrices.shape == (*self.neighbours.shape, self.neighbours.shape[-1]) and matrices.ndim == 3
            valid = square and np.allclose(matrices, matrices.mT) and np.linalg.eigvalsh(matrices).min() > -1e-8
            require(valid, "a correlation matrix is not valid")

    def check_shapes(self, shapes: Mapping[int, Shape]) -> None:
        for place, shape in shapes.items():
            (least, most), fills = shape.domain, (self.centres, self.lows, self.highs)
            inside = all(least <= own[place] <= most for own in fills if place < len(own))
            require(inside, "a filled value must be in its transform's domain")

    def _fill_from_neighbours(self, filled: Floats, values: Floats, gaps: Mask) -> None:
        z = standardized(values, self.centres, self.scales, self.level_scales)
        all_rows, all_targets = np.nonzero(gaps[:, self.targets])
        for start in range(0, len(all_rows), CELLS_AT_ONCE):
            rows, targets = all_rows[start : start + CELLS_AT_ONCE], all_targets[start : start + CELLS_AT_ONCE]
            estimates, explained = self._estimate(targets, z[rows[:, None], self.neighbours[targets]])
            columns = self.targets[targets]
            fills = self.centres[columns] + self.scales[columns] * estimates
            fills = np.clip(fills, self.lows[columns], self.highs[columns])
            for scale in self.level_scales:
                if (cells := columns == scale.input).any():
                    fills[cells] = scale.likeliest(estimates[cells], explained[cells])
            filled[rows, columns] = fills

    def _estimate(self, targets: Indices, known: Floats) -> tuple[Floats, Floats]:
        """Per cell, given its neighbours' values: the standardised estimate, and the share of variance explained."""
        observed = ~np.isnan(known)
        r = self.correlations[targets] * observed
        if not self.among_neighbours.size:
            weights = r**3 / np.maximum((r**2).sum(axis=1, keepdims=True), 1e-300)
        else:
            # A regression on just the neighbours that the row has: the others' rows and columns are cut out.
            among = self.among_neighbours[targets] * (observed[:, :, None] & observed[:, None, :])
            weights = np.linalg.solve(among + 1e-6 * np.eye(r.shape[1]), r[:, :, None])[:, :, 0]
        return (weights * np.where(observed, known, 0)).sum(axis=1), (weights * r).sum(axis=1)


def standardized(values: Floats, centres: Floats, scales: Floats, level_scales: Iterable[LevelScale]) -> Floats:
    z = (values - centres) / scales
    for scale in level_scales:
        z[:, scale.input] = scale.score(values[:, scale.input])
    return z
