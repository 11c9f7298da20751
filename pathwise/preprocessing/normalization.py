"""Median normalisation, which removes each array's overall shift."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.fields import Bounded, require
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import Shape
from pathwise.preprocessing.step import Positions, Selection, Step, Training


class MedianNormalization(Step):
    """Each row's `shifted` inputs move together, so that its median over `among` becomes `median`."""

    step: Literal["median_normalize"] = "median_normalize"
    among: Positions
    shifted: Positions
    median: Bounded

    @classmethod
    def fit(cls, training: Training, copies: list[Floats]) -> Self | None:
        if not training.encoded.prepare.median_normalize:
            return None
        training.note("median_normalize")
        arrayed = training.encoded.arrayed
        if not len(among := np.flatnonzero(arrayed & training.usable)):
            return None
        median = float(np.median([copy[:, among] for copy in copies], overwrite_input=True))
        return cls(among=among, shifted=np.flatnonzero(arrayed), median=median)

    def transform(self, values: Floats) -> Floats:
        normalized = values.copy()
        normalized[:, self.shifted] += self.median - np.median(values[:, self.among], axis=1, keepdims=True)
        return normalized

    def step_for(self, required: Indices, optional: Indices) -> Self | None:
        return self if np.isin(np.concatenate([required, optional]), self.shifted).any() else None

    @property
    def sources(self) -> Indices:
        return self.among

    def restrict(self, kept: Selection) -> Self:
        shifted = kept.places[self.shifted]
        return type(self)(among=kept.places[self.among], shifted=shifted[shifted >= 0], median=self.median)

    def check(self, inputs: list[Input], required: int) -> None:
        numeric = {place for place, item in enumerate(inputs) if item.levels is None}
        among, shifted = self.among.tolist(), self.shifted.tolist()
        require(len(numeric.intersection(shifted)) == len(shifted), "only numeric inputs are normalised, each once")
        require(0 < len(among) == len(set(among) & set(shifted)), "a row's median is taken over inputs that move")
        require(max(among) < required, "a row's median is taken over required inputs")

    def check_shapes(self, shapes: Mapping[int, Shape]) -> None:
        require(shapes.keys().isdisjoint(self.shifted.tolist()), "a normalised input enters as it is")

    def constants(self, inputs: Indices) -> Floats:
        return np.where(np.isin(inputs, self.shifted), self.median, 0.0)

    def instructions(self, inputs: list[Input], digits: int) -> str:
        names = ", ".join(f"[{inputs[place].name}]" for place in self.among.tolist())
        return (
            "First subtract the patient's median of these inputs from each of them, "
            f"and add {self.median:.{digits}g}:\n{names}"
        )
