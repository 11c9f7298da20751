"""Each input's effect on the prediction, one panel each, above the input's spread in training."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pathwise.arrays import Floats
from pathwise.models.effects import Effects, Variable
from pathwise.reports.figures import canvas
from pathwise.reports.figures.canvas import FAINT, MARKERS, MUTED, line_style, short
from pathwise.reports.figures.subject import Subject
from pathwise.reports.wording import number, outcome_of

MOST_LEVELS, MOST_LINES = 12, 5
# In inches: a row of panels, the plot in it, the room above that, and the margin for the shared axis.
ROW, PLOT, ABOVE, MARGIN = 2.75, 1.7, 0.15, 0.85
STRIP = 0.13  # the height of the spread, as a share of the plot's


class Curve(NamedTuple):
    label: str
    middle: Floats
    low: Floats | None
    high: Floats | None


def effects(first: Axes, subject: Subject) -> None:
    model, found, figure = subject.model, subject.effects, first.get_figure(root=True)
    assert found is not None
    assert figure is not None
    alone: list[Variable | None] = [None]
    panels = [(variable, partner) for variable in found.variables for partner in found.partners(variable) or alone]
    width = figure.get_figwidth()
    across = 2 if width < 6 else 3 if len(panels) in (1, 2, 3, 5, 6, 9) else 4
    height, each = ROW * -(-len(panels) // across), (width - MARGIN) / across
    first.remove()
    figure.set_layout_engine("none")
    figure.set_figheight(height)
    curves = [_curves(found, variable, partner) for variable, partner in panels]
    limits = _limits([curve for own in curves for curve in own], found)
    for at, ((variable, partner), own) in enumerate(zip(panels, curves, strict=True)):
        left, bottom = MARGIN + each * (at % across), height - ROW * (at // across) - ABOVE - PLOT
        axes = figure.add_axes((left / width, bottom / height, (each - 0.3) / width, PLOT / height))
        _prediction_axis(axes, found, limits, labelled=at % across == 0)
        entries = _draw(axes, variable, own)
        _spread(axes, variable)
        adjusted = found.adjusts_values and not variable.labels
        axes.set_xlabel(short(variable.name, 22 if adjusted else 30) + ", adjusted" * adjusted, size=10.5)
        if partner:
            title = {"title": short(partner.name, 16), "title_fontsize": 8.5, "fontsize": 8.5}
            # Matplotlib's own choice of a place does not see error bars.
            high = axes.transLimits.transform(axes.transScale.transform((0, own[-1].middle[-1])))[1] > 0.5
            place = "best" if variable.values is None else "lower right" if high else "upper right"
            canvas.legend(axes, entries, loc=place, labelspacing=0.15, borderpad=0.2, handlelength=1.8, **title)
    label = f"{'Risk of' if model.family.has_threshold else 'Predicted'} {short(outcome_of(model), 24)}"
    if model.family.has_time:
        label = "Cause-specific hazard ratio" if model.other_predictors else "Hazard ratio"
    middle = 0.5 + (ROW - PLOT - 2 * ABOVE) / 2 / height
    figure.text(0.15 / width, middle, label, rotation=90, va="center")


def _shown(variable: Variable, most: int) -> Floats:
    """Its usual range, or its commonest values in their own order."""
    if variable.values is None:
        return np.linspace(*variable.usual, 120)
    if not variable.shares:
        return variable.values[:most]
    return variable.values[np.sort(np.argsort(np.negative(variable.shares), kind="stable")[:most])]


def _curves(found: Effects, variable: Variable, partner: Variable | None) -> list[Curve]:
    """A Cox model's is the hazard ratio to the typical patient, whose interval needs no baseline hazard."""
    settings: dict[str, dict[Variable, float]] = {"": {}}
    if partner:
        quartiles = partner.distribution.quartiles if partner.distribution else (partner.typical,)
        values = _shown(partner, MOST_LINES).tolist() if partner.labels else quartiles
        settings = {partner.label(value): {partner: value} for value in values}
    family, curves = found.model.family, []
    for label, given in settings.items():
        design = found.design({**given, variable: _shown(variable, MOST_LEVELS)})
        eta, margin = found.estimate(design - found.design({}) if family.has_time else design)
        low, high = (None, None) if margin is None else (_predicted(found, eta + side * margin) for side in (-1, 1))
        curves.append(Curve(label, _predicted(found, eta), low, high))
    return curves


def _predicted(found: Effects, eta: Floats) -> Floats:
    family = found.model.family
    return np.exp(eta.clip(-50, 50)) if family.has_time else family.predict(eta).clip(-1e200, 1e200)


def _limits(curves: list[Curve], found: Effects) -> tuple[float, float]:
    """One range for all panels, so that effects compare. A very wide band is cut off, or it would flatten them."""
    family = found.model.family
    to, back = (np.log, np.exp) if family.has_time else (np.asarray, np.asarray)
    middles = to(np.concatenate([curve.middle for curve in curves]))
    every = to(np.concatenate([part for curve in curves for part in curve[1:] if part is not None]))
    reach = np.ptp(middles) / 2 or 1
    low, high = max(every.min(), middles.min() - reach), min(every.max(), middles.max() + reach)
    pad = (high - low) * 0.04 or 0.01
    if family.has_threshold:
        return 0, min(float(high + pad), 1)
    return float(back(low - pad)), float(back(high + pad))


def _prediction_axis(axes: Axes, found: Effects, limits: tuple[float, float], *, labelled: bool) -> None:
    family = found.model.family
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    if family.has_time:
        axes.set_yscale("log")
        axes.axhline(1, color=MUTED, lw=0.7)
        ratio = limits[1] / limits[0]
        even = MaxNLocator(4, steps=[1, 2, 5, 10])
        axes.yaxis.set_major_locator(even if ratio < 5 else LogLocator(subs=(1, 2, 5) if ratio < 300 else (1,)))
        axes.yaxis.set_minor_locator(NullLocator())
    percent = FuncFormatter(lambda value, _: f"{number(100 * float(value))}%")
    axes.yaxis.set_major_formatter(percent if family.has_threshold else canvas.plain_ticks())
    axes.set_ylim(limits)
    axes.tick_params(axis="y", labelleft=labelled)
    axes.tick_params(labelsize=9.5)
    axes.grid(False, axis="x")


def _draw(axes: Axes, variable: Variable, curves: list[Curve]) -> list[tuple[Artist, str]]:
    x = _shown(variable, MOST_LEVELS)
    entries: list[tuple[Artist, str]] = []
    for index, (label, middle, low, high) in enumerate(curves):
        style = line_style(index)
        if variable.labels:
            at = np.arange(len(x)) + (index - (len(curves) - 1) / 2) * 0.6 / max(len(curves), 3)
            [line] = axes.plot(at, middle, MARKERS[index], color=style["color"], markersize=5, clip_on=False)
            if low is not None and high is not None:
                axes.vlines(at, low, high, color=style["color"], lw=1.3)
        else:
            [line] = axes.plot(x, middle, **style)
            if low is not None and high is not None:
                axes.fill_between(x, low, high, color=style["color"], alpha=0.18 / len(curves) ** 0.5, lw=0)
        entries.append((line, short(label, 14)))
    return entries


def _spread(axes: Axes, variable: Variable) -> None:
    """The horizontal axis, with the training rows' density between it and the plot."""
    x, base = _shown(variable, MOST_LEVELS), -STRIP - 0.03
    strip = {"color": FAINT, "lw": 0, "transform": axes.get_xaxis_transform(), "clip_on": False}
    if variable.values is not None:
        if variable.shares:
            shares = np.array(variable.shares)[variable.values.searchsorted(x)]
            axes.bar(range(len(x)), STRIP * shares / (shares.max() or 1), 0.4, base, **strip)  # type: ignore[arg-type]
        labels = [variable.label(value) for value in x.tolist()]
        slanted = {"rotation": 35, "ha": "right", "rotation_mode": "anchor", "size": 8}
        crowded = (max(map(len, labels)) + 1) * len(labels) > 30
        labels = [short(label, 9) if crowded else label for label in labels]
        axes.set_xticks(range(len(x)), labels, **(slanted if crowded else {}))  # type: ignore[arg-type]
        axes.set_xlim(-0.6, len(x) - 0.4)
    else:
        if spread := variable.distribution:
            density = np.array(spread.shares) / np.diff(spread.edges)
            heights = base + STRIP * density / density.max()
            axes.stairs(heights, spread.edges, baseline=base, fill=True, **strip)  # type: ignore[arg-type]
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(float(value), 6)))
        if x[0] < x[-1]:
            axes.set_xlim(x[0], x[-1])
    axes.spines["bottom"].set_position(("axes", base))
