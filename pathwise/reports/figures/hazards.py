"""Whether each feature's effect stays the same over the follow-up."""

import numpy as np
from matplotlib.axes import Axes

from pathwise.reports.figures.canvas import COLOURS, FAINT, MUTED, short
from pathwise.reports.figures.subject import Subject
from pathwise.reports.wording import p_value

MOST_PANELS = 4


def schoenfeld(axes: Axes, subject: Subject) -> None:
    """One panel for each of the features with the smallest p-values."""
    model, figure = subject.model, axes.get_figure()
    assert model.proportional_hazards
    assert figure
    times, features = model.proportional_hazards.times, model.proportional_hazards.features
    shown = sorted(features.items(), key=lambda item: 1 if item[1].p is None else item[1].p)[:MOST_PANELS]
    axes.remove()
    columns = min(len(shown), 2)
    for place, (name, effect) in enumerate(shown):
        panel = figure.add_subplot(-(-len(shown) // columns), columns, place + 1)
        panel.axhline(0, color=FAINT, linewidth=1)
        panel.axhline(model.coefficients.get(name, 0), color=MUTED, linewidth=1, linestyle=(0, (4, 3)))
        panel.vlines(times, np.array(effect.low, float), np.array(effect.high, float), color="#9cc5df", linewidth=1.4)
        panel.plot(times, np.array(effect.coefficient, float), marker="o", markersize=3, color=COLOURS[0], linewidth=1)
        p = p_value(effect.p)
        panel.set_title(f"{short(name, 16)}, p {p if p.startswith('<') else f'= {p}'}", size=10)
        panel.set_xlim(left=0)
        panel.locator_params(nbins=4)
    figure.supxlabel(short(model.spec.outcome.time or "", 40), size=11)
    figure.supylabel("Log hazard ratio", size=11)
