"""A model over time: the CUSUM, performance by period, and the shift in its inputs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pathwise.models.format.model import Model
from pathwise.reports.figures.canvas import (
    BLUE,
    FAINT,
    INK,
    MUTED,
    ORANGE,
    legend_above,
    line_style,
    plain_ticks,
    short,
)
from pathwise.reports.monitoring import DIRECTIONS, Json, first_horizon, flat, tracked
from pathwise.reports.wording import number

MOST_BARS = 12
MOST_LABELS = 4
DASHED = (0, (4, 3))
# A statistic that climbs for ever would press the limit, and the crossing, against the axis.
LIMITS_SHOWN = 4


def cusum(axes: Axes, _: Model, found: Json) -> None:
    chart, limit, alarm = (found["cusum"][name] for name in ("chart", "limit", "alarm"))
    entries = [
        (axes.plot([0, *chart["patient"]], [0, *chart[side]], linewidth=1.4, **line_style(place))[0], label)
        for place, (side, label) in enumerate(DIRECTIONS.items())
    ]
    entries.append((axes.axhline(limit, color=INK, linewidth=1), f"Limit, {number(limit)}"))
    if alarm:
        axes.plot(alarm["patient"], limit, "o", color=INK, markersize=7)
    highest = max(limit, *(max(chart[side]) for side in DIRECTIONS))
    axes.set(xlabel="Patients, in the order scored", ylabel="Log likelihood ratio", xlim=(0, chart["patient"][-1]))
    axes.set_ylim(0, min(1.15 * highest, LIMITS_SHOWN * limit))
    axes.xaxis.set_major_formatter(plain_ticks())
    legend_above(axes, entries)


def performance(axes: Axes, model: Model, found: Json) -> None:
    shown, blocks = tracked(model.family, first_horizon(found)), list(map(flat, found["periods"]))
    for panel, (name, (label, ideal)) in zip(_panels(axes, 1, len(shown)), shown.items(), strict=True):
        if ideal is not None:
            panel.axhline(ideal, color=MUTED, linewidth=1, linestyle=DASHED)
        _estimates(panel, blocks, name)
        panel.set_title(label, size=11)
        _label_periods(panel, found)


def patients(axes: Axes, _: Model, found: Json) -> None:
    shares, shifts = _panels(axes, 2, 1)
    periods = found["periods"]
    shares.bar(range(len(periods)), [100 * (each["share_with_outcome"] or 0) for each in periods], color="#9cc5df")
    shares.set(ylabel="With an outcome, %", ylim=(0, 100))
    shifts.axhline(0, color=MUTED, linewidth=1, linestyle=DASHED)
    _estimates(shifts, periods, "shift")
    shifts.set_ylabel("Shift")
    for panel in (shares, shifts):
        _label_periods(panel, found)
    shares.tick_params(labelbottom=False)


def inputs(axes: Axes, _: Model, found: Json) -> None:
    largest = list(found["inputs"]["by_input"].items())[:MOST_BARS]
    shifts = [each["shift"] or 0 for _, each in largest]
    axes.barh(range(len(shifts)), shifts, height=0.6, color=[ORANGE if shift > 0 else BLUE for shift in shifts])
    axes.axvline(0, color=FAINT, linewidth=1)
    axes.set_yticks(range(len(shifts)), [short(name, 20) for name, _ in largest])
    axes.set(xlabel="Shift in the linear predictor", ylim=(max(len(shifts), 4) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", visible=False)


def _panels(axes: Axes, rows: int, columns: int) -> list[Axes]:
    figure = axes.get_figure()
    assert figure
    axes.remove()
    return [figure.add_subplot(rows, columns, place + 1) for place in range(rows * columns)]


def _estimates(axes: Axes, blocks: Sequence[Json], name: str) -> None:
    value, low, high = (np.array([each.get(name + end) for each in blocks], float) for end in ("", "_low", "_high"))
    axes.vlines(range(len(blocks)), low, high, color="#9cc5df", linewidth=1.6)
    axes.plot(value, marker="o", markersize=3.5, color=BLUE, linewidth=1)


def _label_periods(axes: Axes, found: Json) -> None:
    names = [each["period"] for each in found["periods"]]
    step = -(-len(names) // MOST_LABELS)
    axes.set_xticks(range(0, len(names), step), names[::step], rotation=20 * (len(names[0]) > 8))
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.grid(axis="x", visible=False)
