"""The step that fills gaps with the values that a published model prescribes. Nothing in it is learned."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.fields import require, require_same_length
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import Shape
from pathwise.preprocessing.step import Positions, Selection, Step, Vector


class Filling(Step):
    step: Literal["fill"] = "fill"
    filled: Positions
    values: Vector
    """One for each of the `filled` inputs. For a categorical input it is a level's number."""
    unfilled: Positions
    """The other required inputs."""

    def transform(self, values: Floats) -> Floats:
        if not (gaps := np.isnan(own := values[:, self.filled])).any():
            return values
        complete = values.copy(order="K")
        complete[:, self.filled] = np.where(gaps, self.values, own)
        return complete

    @property
    def sources(self) -> Indices:
        return np.empty(0, np.intp)

    @property
    def never_filled(self) -> list[int]:
        return list(self.unfilled.tolist())

    def restrict(self, kept: Selection) -> Self:
        """An input whose fill is a level that is not kept is no longer filled."""
        values, stays = self.values.copy(), np.isin(self.filled, kept.required)
        for at, place in enumerate(self.filled.tolist()):
            if place in kept.levels:
                stays[at] &= values[at] in kept.levels[place]
                values[at] = kept.levels[place].searchsorted(values[at])
        filled, unfilled = self.filled[stays], np.setdiff1d(kept.required, self.filled[stays])
        return type(self)(filled=kept.places[filled], values=values[stays], unfilled=kept.places[unfilled])

    def check(self, inputs: list[Input], required: int) -> None:
        require_same_length(self.filled, self.values)
        places = sorted([*self.filled.tolist(), *self.unfilled.tolist()])
        require(places == list(range(required)), "each required input is either filled or not")
        for place, value in zip(self.filled.tolist(), self.values.tolist(), strict=True):
            levels = inputs[place].levels
            require(not levels or value in range(len(levels)), "a categorical input is filled with a level")

    def check_shapes(self, shapes: Mapping[int, Shape]) -> None:
        for place, value in zip(self.filled.tolist(), self.values.tolist(), strict=True):
            least, most = shapes.get(place, Shape()).domain
            require(least <= value <= most, "a filled value must be in its transform's domain")

    def by_name(self, inputs: list[Input]) -> dict[str, float | str]:
        return {
            item.name: item.levels[int(value)] if item.levels else value
            for place, value in zip(self.filled.tolist(), self.values.tolist(), strict=True)
            for item in [inputs[place]]
        }
