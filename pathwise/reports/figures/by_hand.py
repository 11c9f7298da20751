"""Figures that give a prediction without a computer: the nomogram and the points table. Both are laid out in lines."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pathwise.reports import points
from pathwise.reports.figures.canvas import BAND, BLUE, FAINT, INK, MUTED, short
from pathwise.reports.figures.subject import Subject
from pathwise.reports.nomogram import LONGEST_LEVEL, Ruler
from pathwise.reports.nomogram import nomogram as lay_out

RULER_INCHES, LINE_INCHES = 0.5, 0.25


def nomogram(axes: Axes, subject: Subject) -> None:
    assert subject.effects is not None
    chart = lay_out(subject.effects, subject.time)
    rulers, last_input = chart.rulers, len(chart.inputs)
    longest = max(len(short(ruler.label, 40)) for ruler in rulers)
    _page(axes, len(rulers) + 0.6, RULER_INCHES, left := -0.075 - 0.0098 * longest)
    # Faint lines lead the eye up to the points, and down from the total.
    for guide, top, bottom in [
        (chart.points, 0.7, last_input + 0.9),
        (chart.total, last_input + 2.2, len(rulers) + 0.4),
    ]:
        axes.vlines([tick.at for tick in guide.ticks if tick.label], top, bottom, color="#e3e8ed", lw=0.7, zorder=0)
    for line, ruler in enumerate(rulers):
        y = line + 0.7 + 0.5 * (line > last_input)
        again = ruler.scale is not None and ruler.scale is rulers[line - 1].scale
        style = {"weight": "bold"} if ruler in (chart.points, chart.total) else {"color": MUTED} if again else {}
        axes.text(left + 0.005, y, "  continued" if again else short(ruler.label, 40), style, va="center", size=10.5)
        _ruler(axes, ruler, y, BLUE if line > last_input + 1 else INK)


def _ruler(axes: Axes, ruler: Ruler, y: float, colour: str) -> None:
    if not ruler.ticks:
        return
    strokes = [[(ruler.ticks[0].at, y), (ruler.ticks[-1].at, y)]]
    for tick in ruler.ticks:
        side = 1 if tick.below else -1
        strokes.append([(tick.at, y), (tick.at, y + side * (0.13 if tick.label else 0.07))])
        if tick.label:
            label = short(tick.label, LONGEST_LEVEL)
            at = min(tick.at, 1.05 - 0.005 * len(label))
            axes.text(at, y + side * 0.29, label, ha="center", va="center_baseline", size=9)
    axes.add_collection(LineCollection(strokes, colors=colour, linewidths=0.9, capstyle="projecting"))


def points_table(axes: Axes, subject: Subject) -> None:
    model = subject.model
    tables = [*points.item_tables(model), *points.total_tables(model, subject.time)]
    cost = points.rounding_cost(model)
    longest = max(len(short(label, 36)) for one in tables for label in (one.corner, *(row.label for row in one.rows)))
    _page(axes, sum(len(table.rows) + 1.3 for table in tables) + 3.2, LINE_INCHES, left := -0.03 - 0.01 * longest)
    y, cell = 0.7, 1.04 / points.ACROSS
    for table in tables:
        axes.axhspan(y - 0.5, y + 0.5, color=BAND, lw=0)
        axes.axhline(y - 0.5, color=FAINT, lw=0.7)
        lines = [(table.corner, table.header), *((row.label, row.cells) for row in table.rows)]
        for line, (label, cells) in enumerate(lines):
            style = {"color": MUTED} if line else {"weight": "bold"}
            axes.text(left + 0.008, y + line, short(label, 36), style, va="center", size=10)
            for at, each in enumerate(cells):
                text = short(each.text, 22)
                size = min(9.5, 95 / (max(len(short(one.text, 22)) for one in cells) or 1))
                axes.text((at + 0.5) * cell, y + line, text, ha="center", va="center", size=size)
        y += len(lines) + 0.3
    changes = [f"{row.label} {row.cells[0].text} → {row.cells[1].text}" for row in cost.rows]
    how = "For each input, take the last cell that fits. From the model to its points, on the training rows:"
    note = f"{how}\n{';  '.join(changes)}"
    axes.text(left + 0.008, y, note, va="top", size=9, color=MUTED, linespacing=1.5)


def _page(axes: Axes, lines: float, inches: float, left: float) -> None:
    """The whole figure becomes that many lines, numbered downwards."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.set_layout_engine("none")
    figure.set_figheight(lines * inches)
    axes.set(position=(0, 0, 1, 1), xlim=(left, 1.05), ylim=(lines, 0))
    axes.set_axis_off()
