"""What a model's figures are drawn from."""

from collections.abc import Callable
from dataclasses import dataclass

from pathwise.metrics.shapes import Curves
from pathwise.models.format import Model
from pathwise.models.headline import BlockName
from pathwise.models.results import StoredCV, StoredPath


@dataclass(frozen=True)
class Subject:
    """A model, and ways to load its job's results. An imported model has neither, and an untuned one no `cv`."""

    model: Model
    path: Callable[[], StoredPath] | None = None
    cv: Callable[[], StoredCV] | None = None
    time: float | None = None  # for a Cox model's calibration; default: the stored one


def curves_of(model: Model, part: str) -> dict[BlockName, Curves]:
    """The sets of curves that have `part`, the most trustworthy first."""
    return {name: curves for name in model.blocks if (curves := model.curves.get(name)) and getattr(curves, part)}
