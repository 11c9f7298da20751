"""What a model's figures are drawn from."""

from collections.abc import Callable
from dataclasses import dataclass

from pathwise.metrics.shapes import Block, Curves
from pathwise.models.format import Model
from pathwise.models.results import StoredCV, StoredPath


@dataclass(frozen=True)
class Subject:
    """A model, and ways to load its job's results. An imported model has neither, and an untuned one no `cv`."""

    model: Model
    path: Callable[[], StoredPath] | None = None
    cv: Callable[[], StoredCV] | None = None
    time: float | None = None  # for a Cox model's calibration; default: the stored one


def blocks_of(model: Model) -> dict[str, Block]:
    """The model's metrics, the most trustworthy first."""
    falls_short = any(notice.code == "optimism_underestimated" for notice in model.warnings)
    resampled = ("cv", "corrected") if falls_short else ("corrected", "cv")
    found = {name: getattr(model.metrics, name) for name in ("holdout", *resampled, "apparent")}
    return {name: block for name, block in found.items() if block}


def curves_of(model: Model, part: str) -> dict[str, Curves]:
    """The sets of curves that have `part`, the most trustworthy first."""
    return {
        name: curves
        for name in ("holdout", "cv", "apparent")
        if (curves := model.curves.get(name)) and getattr(curves, part)
    }
