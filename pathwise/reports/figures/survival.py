"""Survival over time: of the risk groups, and of one patient."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.shapes import RiskGroup
from pathwise.models.format.scoring import ScoringModel
from pathwise.reports.figures import canvas
from pathwise.reports.figures.canvas import MUTED, line_style, short
from pathwise.reports.figures.subject import Subject, curves_of
from pathwise.reports.wording import BLOCKS

GROUP_NAMES = {1: ["All"], 2: ["Low", "High"], 3: ["Low", "Medium", "High"]}


def kaplan_meier(axes: Axes, subject: Subject) -> None:
    block, curves = next(iter(curves_of(subject.model, "risk_groups").items()))
    risk_groups(axes, subject.model, BLOCKS[block], curves.risk_groups)


def risk_groups(axes: Axes, model: ScoringModel, label: str, groups: list[RiskGroup]) -> None:
    names = GROUP_NAMES.get(len(groups)) or ["Lowest", *(f"Group {k}" for k in range(2, len(groups))), "Highest"]
    end = max(group.time[-1] for group in groups) or 1
    entries: list[tuple[Artist, str]] = []
    competing = bool(model.other_predictors)
    for index, (name, group) in enumerate(zip(names, groups, strict=True)):
        style = line_style(index)
        shown = np.array([group.survival, group.low, group.high])
        estimate, *band = 1 - shown if competing else shown
        axes.fill_between(group.time, band[0], band[1], step="post", color=style["color"], alpha=0.1, lw=0)
        entries.append((axes.step(group.time, estimate, where="post", **style)[0], name))
    what, highest = ("Observed risk", 1 - min(min(group.low) for group in groups)) if competing else ("Survival", 1)
    _frame(axes, model, end, f"{what} ({label.lower()})", highest)
    canvas.legend_above(axes, entries)

    ticks = [tick for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, end) if tick <= end]
    axes.set_xticks(ticks)
    rows = [("At risk", [""] * len(ticks))] + [
        (
            name,
            [f"{[*group.at_risk, 0][step]:,}" for step in np.searchsorted(group.time, np.multiply(ticks, 1 - 1e-12))],
        )
        for name, group in zip(names, groups, strict=True)
    ]
    for row, (name, counts) in enumerate(rows):
        below = -40 - 13 * row
        cell = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "size": 10}
        axes.annotate(name, (0, 0), (-20, below), ha="right", color=MUTED, **cell)  # type: ignore[arg-type]
        for tick, count in zip(ticks, counts, strict=True):
            axes.annotate(count, (tick, 0), (0, below), ha="center", **cell)  # type: ignore[arg-type]


def patient(axes: Axes, model: ScoringModel, prognosis: Prognosis) -> None:
    """`prognosis` is of one row."""
    baseline = prognosis.baselines[prognosis.places[0]]
    times, zero = np.r_[0, baseline.time, baseline.last_follow_up], np.zeros(1)
    own, at_means = prognosis.risk(times)[0], baseline.chances(times, zero, zero).risk[0]
    entries: list[tuple[Artist, str]] = [
        (axes.step(times, own, where="post", zorder=3, **line_style(0))[0], "This patient"),
        (axes.step(times, at_means, where="post", color=MUTED, lw=1.2, ls=(0, (4, 2)))[0], "At the training means"),
    ]
    _frame(axes, model, baseline.last_follow_up or 1, "Predicted risk", max(own[-1], at_means[-1]))
    canvas.legend_above(axes, entries)


def _frame(axes: Axes, model: ScoringModel, end: float, label: str, highest: float = 1.0) -> None:
    top = min(np.floor(10 * highest + 1) / 10, 1)
    axes.set(xlim=(0, end), ylim=(0, 1.02 * top), xlabel=short(model.spec.outcome.time or "", 40), ylabel=label)
