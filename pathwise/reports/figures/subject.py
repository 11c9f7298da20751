"""What a model's figures are drawn from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from pathwise.errors import InvalidInputError
from pathwise.metrics.shapes import Curves, HorizonCurves
from pathwise.models.effects import Effects
from pathwise.models.format.model import Model
from pathwise.models.headline import BlockName
from pathwise.models.results import StoredCV, StoredPath


@dataclass(frozen=True)
class Subject:
    """A model, and ways to load its job's results. An imported model has neither, and an untuned one no `cv`."""

    model: Model
    path: Callable[[], StoredPath] | None = None
    cv: Callable[[], StoredCV] | None = None
    time: float | None = None  # for a Cox model's calibration, nomogram and points; each has a default

    @cached_property
    def effects(self) -> Effects | None:
        return Effects.of(self.model)


def curves_of(model: Model, part: str) -> dict[BlockName, Curves]:
    """The sets of curves that have `part`, the most trustworthy first."""
    return {name: curves for name in model.blocks if (curves := model.curves.get(name)) and getattr(curves, part)}


def at_horizons(model: Model) -> dict[BlockName, Curves]:
    """The sets of curves that were followed to some horizon, the most trustworthy first."""
    found = curves_of(model, "horizons").items()
    return {name: curves for name, curves in found if any(one.decision for one in curves.horizons)}


def horizon_of(subject: Subject) -> tuple[BlockName, HorizonCurves]:
    """The most trustworthy curves at the subject's time, or else at the first horizon."""
    found = [(name, one) for name, each in at_horizons(subject.model).items() for one in each.horizons if one.decision]
    if chosen := next((pair for pair in found if subject.time in (None, pair[1].time)), None):
        return chosen
    times = ", ".join(dict.fromkeys(f"{one.time:.10g}" for _, one in found))
    raise InvalidInputError("invalid_time", f"For this figure, `time` must be one of the model's horizons: {times}.")
