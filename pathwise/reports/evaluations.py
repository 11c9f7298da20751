"""An evaluation as the pages and the report show it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pathwise.errors import NotFoundError
from pathwise.metrics.shapes import Curves
from pathwise.models.format.model import Model
from pathwise.reports import tabulation
from pathwise.reports.figures.catalogue import FIGURES, Entry, Kind, figure_from
from pathwise.reports.tabulation import Cell, TextTable
from pathwise.reports.wording import moment

LABEL = "All rows"


@dataclass(frozen=True)
class EvaluationView:
    """`found` is an evaluation as the API answers it."""

    model: Model
    found: Mapping[str, Any]
    stored: bool = True  # and so without what tells of single patients

    @cached_property
    def curves(self) -> Curves:
        return Curves.model_validate(self.found["curves"])

    @property
    def headlines(self) -> dict[str, Cell]:
        return tabulation.headlines(self.model.family, self.found)

    @property
    def performance(self) -> TextTable:
        by = self.found["options"]["by"]
        groups = {f"{by} = {level}": block for level, block in self.found.get("by", {}).items()}
        return tabulation.performance({LABEL: self.found, **groups})

    @property
    def options(self) -> str:
        """What sets it apart from another on the same dataset."""
        options = self.found["options"]
        said = [f"by {options[name]}" for name in ("by", "date") if options.get(name)]
        said += [f"at {', '.join(map(moment, options['horizons']))}"] if options["horizons"] else []
        return "; ".join(said + ([] if options["reweight"] else ["unweighted"]))

    @property
    def figures(self) -> dict[Kind, Entry]:
        return {kind: FIGURES[kind] for kind in self._drawings(None)}

    def figure(self, kind: Kind, time: float | None = None) -> bytes:
        """`time` is one of a Cox model's horizons. The first is the default."""
        if kind not in (drawings := self._drawings(time)):
            detail = f"The evaluation has no figure `{kind}`{' at that time' * (time is not None)}."
            times = ", ".join(f"{one.time:.10g}" for one in self.curves.horizons if one.decision)
            detail += f" It has: {', '.join(self.figures) or 'none'}.{times and f' Its horizons are {times}.'}"
            raise NotFoundError("no_such_figure", detail)
        return figure_from(kind, *drawings[kind])

    def _drawings(self, time: float | None) -> dict[Kind, tuple[Any, ...]]:
        model, curves = self.model, self.curves
        found: dict[Kind, tuple[Any, ...]] = {}
        if horizon := next((one for one in curves.horizons if one.decision and time in (None, one.time)), None):
            found["horizon_calibration"] = ("performance.calibration_by", model, LABEL, horizon)
            found["decision"] = ("performance.decision_by", model, LABEL, horizon)
        if time is not None:
            return found
        if curves.roc:
            found["roc"] = ("performance.roc_curves", {LABEL: (curves.roc, self.found)})
        if curves.calibration and not horizon:
            found["calibration"] = ("performance.calibration_of", model, LABEL, curves)
        if curves.decision:
            found["decision"] = ("performance.decision_of", LABEL, curves.decision)
        if curves.risk_groups:
            found["kaplan_meier"] = ("survival.risk_groups", model, LABEL, curves.risk_groups)
        return found
