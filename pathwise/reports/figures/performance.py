"""How well a model predicts: ROC, calibration and decision curves."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from pathwise.metrics.curves import calibration_at
from pathwise.metrics.shapes import (
    Block,
    Calibration,
    Curves,
    Decision,
    HorizonCurves,
    RiskDistribution,
    Roc,
    SmoothCurve,
)
from pathwise.models.format.model import Model
from pathwise.reports.figures import canvas
from pathwise.reports.figures.canvas import COLOURS, FAINT, INK, MARKERS, MUTED, ORANGE, line_style, short
from pathwise.reports.figures.subject import Subject, curves_of, horizon_of
from pathwise.reports.wording import BLOCKS, MINUS, discrimination, fitted_scale, number

UNIT = (-0.02, 1.02)


def roc(axes: Axes, subject: Subject) -> None:
    blocks, found = subject.model.blocks, curves_of(subject.model, "roc")
    roc_curves(axes, {BLOCKS[name]: (each.roc, blocks.get(name, {})) for name, each in found.items() if each.roc})


def roc_curves(axes: Axes, curves: Mapping[str, tuple[Roc, Block]]) -> None:
    axes.plot([0, 1], [0, 1], color=FAINT, linewidth=1)
    entries: list[tuple[Artist, str]] = []
    for index, (label, (curve, block)) in enumerate(curves.items()):
        line = axes.plot(curve.false_positive_rate, curve.sensitivity, **line_style(index))[0]
        entries.append((line, f"{short(label, 36)}: AUC {discrimination(block.get('auc'))}"))
    axes.set(xlim=UNIT, ylim=UNIT, xlabel=f"1 {MINUS} specificity", ylabel="Sensitivity")
    canvas.legend(axes, entries, loc="lower right")


def calibration(axes: Axes, subject: Subject) -> None:
    name, curves = next(iter(curves_of(subject.model, "calibration").items()))
    calibration_of(axes, subject.model, BLOCKS[name], curves, subject.time)


def calibration_of(axes: Axes, model: Model, label: str, curves: Curves, at: float | None = None) -> None:
    time = curves.calibration_time if at is None else at
    curve = curves.calibration if at is None else calibration_at(curves, at)
    if curve is None or not curve.n:
        return canvas.say(axes, "No risk group was followed for this long.")
    _calibration(axes, model, label, curve, curves.smooth_calibration, time)
    return _distribution_beneath(axes, curves.risk_distribution) if curves.risk_distribution else None


def horizon_calibration(axes: Axes, subject: Subject) -> None:
    name, curves = horizon_of(subject)
    calibration_by(axes, subject.model, BLOCKS[name], curves)


def calibration_by(axes: Axes, model: Model, label: str, curves: HorizonCurves) -> None:
    """Risks by a horizon are often all small, so the axes end where they do."""
    groups, smooth = curves.calibration, curves.smooth_calibration
    assert groups
    _calibration(axes, model, label, groups, smooth, curves.time)
    shown = [*groups.predicted, *groups.high, *(smooth.predicted + smooth.observed if smooth else [])]
    limits = np.multiply(UNIT, min(1.0, 1.05 * max([0.01, *filter(None, shown)])))
    axes.set(xlim=limits, ylim=limits)


def _calibration(
    axes: Axes, model: Model, label: str, curve: Calibration, smooth: SmoothCurve | None, time: float | None
) -> None:
    x, y = np.array(curve.predicted), np.array(curve.observed)
    axes.vlines(x, np.array(curve.low, float), np.array(curve.high, float), color="#9cc5df", linewidth=1.4)
    points = axes.plot(x, y, marker=MARKERS[0], color=COLOURS[0], linewidth=0 if smooth else 1, markersize=5)[0]
    entries: list[tuple[Artist, str]] = [(points, f"{label} (95% interval)")]
    if smooth:
        band = np.array(smooth.low, float), np.array(smooth.high, float)
        axes.fill_between(smooth.predicted, *band, color=COLOURS[0], alpha=0.1, linewidth=0)
        entries.append((axes.plot(smooth.predicted, smooth.observed, color=COLOURS[0], linewidth=1.4)[0], "Smoothed"))
    if not model.family.has_events:
        quantity = short(fitted_scale(model), 32)
        limits = (min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1]))
    else:
        quantity = "risk" if time is None else f"risk {_by(model, time)}"
        limits = UNIT
    ideal = axes.plot(limits, limits, color=MUTED, linewidth=1, linestyle=(0, (4, 3)), zorder=1)[0]
    axes.set(xlim=limits, ylim=limits, xlabel=f"Predicted {quantity}", ylabel=f"Observed {quantity}")
    canvas.legend_above(axes, [*entries, (ideal, "Ideal")])


def _by(model: Model, time: float) -> str:
    return f"by {short(model.spec.outcome.time or '', 20)} = {number(time, 4)}"


def _distribution_beneath(axes: Axes, risks: RiskDistribution) -> None:
    """Spikes rise for the rows with the event and fall for the others. Square roots keep small counts visible."""
    middle, tallest = -0.15, np.sqrt(max(1, *risks.events, *risks.non_events))
    for counts, side, colour, label in [(risks.events, 1, ORANGE, "Event"), (risks.non_events, -1, MUTED, "None")]:
        axes.vlines(risks.predicted, middle, middle + side * 0.1 * np.sqrt(counts) / tallest, color=colour, linewidth=2)
        axes.annotate(
            label,
            (0, middle + side * 0.05),
            (-8, 0),
            "data",
            "offset points",
            ha="right",
            va="center",
            size=9,
            color=colour,
        )
    axes.axhline(middle, color=FAINT, linewidth=0.6)
    axes.set(ylim=(middle - 0.12, UNIT[1]), yticks=np.linspace(0, 1, 6))


def decision(axes: Axes, subject: Subject) -> None:
    if subject.model.family.has_time:
        name, at_horizon = horizon_of(subject)
        decision_by(axes, subject.model, BLOCKS[name], at_horizon)
    else:
        name, curves = next(iter(curves_of(subject.model, "decision").items()))
        decision_of(axes, BLOCKS[name], curves.decision)


def decision_by(axes: Axes, model: Model, label: str, curves: HorizonCurves) -> None:
    decision_of(axes, label, curves.decision)
    axes.set(xlabel=f"Threshold of risk {_by(model, curves.time)}")


def decision_of(axes: Axes, label: str, curve: Decision | None) -> None:
    assert curve
    entries: list[tuple[Artist, str]] = [
        (axes.plot(curve.threshold, curve.model, zorder=3, **line_style(0))[0], label),
        (axes.plot(curve.threshold, curve.treat_all, **line_style(1))[0], "Treat all"),
        (axes.axhline(0, color=INK, linewidth=1), "Treat none"),
    ]
    top = max([0.01, *curve.model, *curve.treat_all])
    axes.set(xlim=(0, 1), ylim=(-0.2 * top, 1.08 * top), xlabel="Risk threshold", ylabel="Net benefit")
    canvas.legend_above(axes, entries)
