"""What a preprocessing step is. The object that transforms held-out rows is the one that a model stores and serves."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, Protocol, Self

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.families import Response
from pathwise.fields import Bounded, Count, StoredArrays, as_lists
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import Shape

Vector = Annotated[Floats, as_lists(list[Bounded])]
Positions = Annotated[Indices, as_lists(list[Count], np.intp)]


class Screening(NamedTuple):
    """Which of `names` were left after a step, and which it dropped."""

    step: str
    rows: int
    names: list[str]
    kept: Mask
    dropped: Mask


@dataclass
class Training:
    """The rows that steps learn from, as the steps before have left them."""

    encoded: Encoded
    rows: Indices | None  # of `encoded`, and they may repeat; None is all
    response: Response  # of those rows
    seed: int | Sequence[int]
    missing: Indices  # how many of them lack each input
    usable: Mask  # the inputs that no step has dropped
    log: list[Screening] = field(default_factory=list)

    def note(self, step: str, keep: Mask | None = None, rows: int | None = None) -> None:
        """Record a step for the model's `preparation`, and drop the inputs that it does not `keep`."""
        before = self.usable
        self.usable = before if keep is None else before & keep
        dropped = before & ~self.usable
        self.log.append(Screening(step, rows or len(self.response), self.encoded.inputs, self.usable, dropped))


@dataclass(frozen=True)
class Selection:
    """The job's inputs that a stored model keeps: the `required` ones first, and then the optional ones."""

    required: Indices
    places: Indices  # each of the job's inputs' place among those kept, or -1
    levels: dict[int, Indices]  # per categorical input, the codes of the levels that are kept


class Learned(Protocol):
    """What a step's `fit` returns. Most steps return themselves."""

    def transform(self, values: Floats) -> Floats: ...

    def transform_training(self, copies: list[Floats]) -> list[Floats]: ...

    def step_for(self, required: Indices, optional: Indices) -> "Step | None": ...


class Step(StoredArrays, ABC):
    """A change to the inputs' values, learned from training rows. Matrices are rows by inputs, before and after."""

    @abstractmethod
    def transform(self, values: Floats) -> Floats:
        """Never in place."""

    def transform_training(self, copies: list[Floats]) -> list[Floats]:
        """The training rows themselves, one matrix per imputed copy."""
        return [self.transform(copy) for copy in copies]

    def step_for(self, required: Indices, optional: Indices) -> "Step | None":
        """The step that a model with these inputs needs, if any."""
        return self

    @property
    @abstractmethod
    def sources(self) -> Indices:
        """The inputs that it reads in order to change others. A model that has this step requires them."""

    @abstractmethod
    def restrict(self, kept: Selection) -> Self:
        """The same step on just the inputs that a model keeps."""

    @abstractmethod
    def check(self, inputs: list[Input], required: int) -> None:
        """Refuse, with `fields.require`, an imported step that could fail or mislead on these inputs."""

    @property
    def never_filled(self) -> list[int]:
        """The inputs that a record must have, even if the model has an imputer."""
        return []

    def check_shapes(self, shapes: Mapping[int, Shape]) -> None:
        """Refuse an imported step that could take one of these inputs out of its transform's domain."""

    def constants(self, inputs: Indices) -> Floats:
        """The learned constant that it adds to each of these inputs. A bootstrap model's own may differ."""
        return np.zeros(len(inputs))

    def instructions(self, inputs: list[Input], digits: int) -> str | None:
        """How to do it by hand on a complete record, for the report's equation."""
        return None
