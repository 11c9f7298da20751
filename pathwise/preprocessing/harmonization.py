"""ComBat, which removes each batch's shift and scale from the numeric features (Johnson, Li and Rabinovic, 2007).

A value of feature g in batch i is modelled as mean_g + sd_g * (shift_ig + sqrt(variance_ig) * noise). Within a batch
the features' shifts share a normal prior and their variances an inverse gamma one, both fitted by moments.
"""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats, Indices, Mask
from pathwise.fields import Bounded, Count, as_lists, require, require_same_length
from pathwise.preprocessing.imputation import Scale
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import Shape
from pathwise.preprocessing.step import Positions, Selection, Step, Training, Vector

FEWEST_ROWS = 2  # of a batch, for it to have a variance
MOST_ITERATIONS, TOLERANCE = 1000, 1e-12


class Harmonization(Step):
    """An `adjusted` input x of a row in batch i becomes means + (x - centres[i]) / scales[i]."""

    step: Literal["harmonize"] = "harmonize"
    batch: Count
    """The input that names the batch. `centres` and `scales` have a row for each of its levels."""
    adjusted: Positions
    means: Vector
    centres: Annotated[Floats, as_lists(list[list[Bounded]])]
    scales: Annotated[Floats, as_lists(list[list[Scale]])]

    @classmethod
    def fit(cls, training: Training, copies: list[Floats]) -> Self | None:
        encoded, [values] = training.encoded, copies
        if (batch := encoded.batch) is None:
            return None
        training.note("harmonize")
        codes = values[:, batch].astype(np.intp)
        # A bootstrap sample repeats rows, and copies of one row say nothing of a variance.
        distinct = np.arange(len(codes)) if training.rows is None else np.unique(training.rows, return_index=True)[1]
        known = np.flatnonzero(np.bincount(codes[distinct]) >= FEWEST_ROWS)
        if len(known) < 2:
            return None
        adjusted = np.flatnonzero(encoded.harmonized & training.usable)
        X = values[:, adjusted]
        measured = np.array([(~np.isnan(X[distinct[codes[distinct] == code]])).sum(axis=0) for code in known])
        estimable = measured >= FEWEST_ROWS
        sizes, totals, means, squares = _moments(X, codes == known[:, None], training.response.weights)
        constant = estimable & (np.sqrt(squares) <= CONSTANT_BELOW * np.abs(means) + 1e-100)
        if not (kept := _takes_three_values(X) & estimable.any(axis=0) & ~constant.any(axis=0)).any():
            return None
        sizes, totals, means, squares = (one[:, kept] for one in (sizes, totals, means, squares))
        estimable = estimable[:, kept]
        grand, sd = np.average(means, 0, totals), np.sqrt(np.average(squares, 0, totals))
        centres = np.tile(grand, (encoded.level_counts[batch], 1))
        scales = np.ones_like(centres)
        for at, code in enumerate(known.tolist()):
            shifts, variances = _shrunk(sizes[at], (means[at] - grand) / sd, squares[at] / sd**2, estimable[at])
            centres[code], scales[code] = grand + sd * shifts, np.sqrt(variances)
        return cls(batch=batch, adjusted=adjusted[kept], means=grand, centres=centres, scales=scales)

    def transform(self, values: Floats) -> Floats:
        """A gap stays a gap, and a held-out row with no batch stays as it is."""
        codes, harmonized = values[:, self.batch].astype(np.intp), values.copy(order="K")
        recorded = values[:, self.adjusted]
        adjusted = self.means + (recorded - self.centres[codes]) / self.scales[codes]
        harmonized[:, self.adjusted] = np.where(codes[:, None] < 0, recorded, adjusted)
        return harmonized

    def step_for(self, required: Indices, optional: Indices) -> Self | None:
        return self if np.isin(np.concatenate([required, optional]), self.adjusted).any() else None

    @property
    def sources(self) -> Indices:
        return np.array([self.batch])

    def restrict(self, kept: Selection) -> Self:
        places = kept.places[self.adjusted]
        cells = kept.levels[self.batch][:, None], np.flatnonzero(places >= 0)
        return type(self)(
            batch=int(kept.places[self.batch]),
            adjusted=places[places >= 0],
            means=self.means[places >= 0],
            centres=self.centres[cells],
            scales=self.scales[cells],
        )

    def check(self, inputs: list[Input], required: int) -> None:
        require(self.batch < required and bool(inputs[self.batch].levels), "the batch is a required input with levels")
        numeric = {place for place, item in enumerate(inputs) if item.levels is None}
        once = len(numeric.intersection(self.adjusted.tolist())) == len(self.adjusted)
        require(once, "only numeric inputs are harmonised, each once")
        require_same_length(self.adjusted, self.means)
        shape = len(inputs[self.batch].levels or ()), len(self.adjusted)
        require(self.centres.shape == self.scales.shape == shape, "every batch has a centre and a scale for each input")

    def check_shapes(self, shapes: Mapping[int, Shape]) -> None:
        floored = [place for place, shape in shapes.items() if shape.has_floor]
        require(not np.isin(floored, self.adjusted).any(), "a harmonised value could leave its transform's domain")

    @property
    def never_filled(self) -> list[int]:
        return [self.batch]

    def instructions(self, inputs: list[Input], digits: int) -> str | None:
        batch, lines = inputs[self.batch], []
        for code, level in enumerate(batch.levels or ()):
            each = zip(self.adjusted.tolist(), self.means, self.centres[code], self.scales[code], strict=True)
            lines += [f"If {batch.name} is {level}:"] + [
                f"   [{inputs[place].name}] becomes {mean:.{digits}g} + ([{inputs[place].name}] "
                f"{'+' if centre < 0 else '-'} {abs(centre):.{digits}g}) / {scale:.{digits}g}"
                for place, mean, centre, scale in each
                if place < len(inputs)
            ]
        needed = (self.adjusted < len(inputs)).any()
        return "\n".join(["Harmonise the patient's values before anything else.", *lines]) if needed else None


def _moments(X: Floats, members: Mask, weights: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
    """Batches by features, over the rows that have a value: Kish's effective size, weight, mean and mean square."""
    sizes, totals, means, squares = np.zeros((4, len(members), X.shape[1]))
    for at, rows in enumerate(members):
        values, w = X[rows], np.ones(rows.sum()) if weights is None else weights[rows] / weights.max()
        gaps = np.isnan(values)
        totals[at] = w @ ~gaps
        total = np.where(totals[at] > 0, totals[at], 1)
        sizes[at] = totals[at] ** 2 / np.maximum(w**2 @ ~gaps, 1e-300)
        means[at] = w @ np.where(gaps, 0, values) / total
        squares[at] = w @ np.where(gaps, 0, values - means[at]) ** 2 / total
    return sizes, totals, means, squares


def _takes_three_values(X: Floats) -> Mask:
    """A column of two values is a category, which has no shift or scale."""
    return np.asarray(((np.fmin.reduce(X) < X) & (np.fmax.reduce(X) > X)).any(axis=0))


def _shrunk(n: Floats, means: Floats, squares: Floats, estimable: Mask) -> tuple[Floats, Floats]:
    """One batch's posterior shifts and variances, from each standardised feature's size, mean and mean square in it.

    The paper's equation 3.1, with the inverse gamma's parameters written in its mean m and variance s2. It then holds
    where the features give the priors no spread, as a single one does: the estimates are the batch's own.
    """
    if not estimable.any():
        return np.zeros(len(n)), np.ones(len(n))
    own = squares[estimable] * n[estimable] / np.maximum(n[estimable] - 1, 1e-12)
    ddof = int(len(own) > 1)
    centre, tau2, m, s2 = means[estimable].mean(), means[estimable].var(ddof=ddof), own.mean(), own.var(ddof=ddof)
    variances = np.full(len(n), m)
    for _ in range(MOST_ITERATIONS):
        shifts = (n * tau2 * means + variances * centre) / (n * tau2 + variances)
        residual = n * (squares + (means - shifts) ** 2)
        before, variances = variances, (m * (s2 + m**2) + s2 * residual / 2) / (s2 * (n / 2 + 1) + m**2)
        if np.abs(variances / before - 1).max() < TOLERANCE:
            break
    return shifts, variances
