"""How the fit went: the coefficient path, the tuning curve and Newton's iterations."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from pathwise.arrays import Floats
from pathwise.metrics.scores import HIGHER_IS_BETTER
from pathwise.models.results import Points, StoredCV
from pathwise.reports.figures import canvas
from pathwise.reports.figures.canvas import BLUE, FAINT, INK, line_style, short
from pathwise.reports.figures.subject import Subject
from pathwise.reports.wording import SCORES, counted, number
from pathwise.spec.methods import METHODS

AXES = {"lambdas": "Penalty λ", "lambda_fusion": "Fusion penalty λf", "l1_norms": "L1 norm"}
NAMED_LINES, FAINT_LINES, ERROR_BARS = 8, 60, 50


def path(axes: Axes, subject: Subject) -> None:
    assert subject.path
    stored, model = subject.path(), subject.model
    values = stored.standardized
    if not values.any():
        return canvas.say(axes, "No feature enters the model along this path.")
    axis = "l1_norms" if METHODS[model.spec.method].homotopy else _varying(stored)
    x = _strength_axis(axes, stored, axis)
    chosen = {"lambdas": model.lambda_, "lambda_fusion": model.lambda_fusion, "l1_norms": model.l1_norm}[axis] or 0
    at_chosen = np.abs(values[np.abs(x - chosen).argmin()])
    order = np.lexsort((-np.abs(values).max(axis=0), -at_chosen))
    named, faint, rest = np.split(order, [NAMED_LINES, NAMED_LINES + FAINT_LINES])

    entries = [_mark_choice(axes, chosen)]
    if len(faint):
        lines = axes.plot(x, values[:, faint], color=FAINT, linewidth=0.8)
        entries.append((lines[0], counted(len(faint), "other feature")))
    if len(rest):
        band = axes.fill_between(x, values[:, rest].min(axis=1), values[:, rest].max(axis=1), color="#e3e8ed", lw=0)
        entries.append((band, f"Range of the remaining {len(rest):,}"))
    for index, feature in enumerate(named):
        axes.plot(x, values[:, feature], marker="o" if len(x) < 4 else "", **line_style(index))
    axes.margins(x=0.01)
    axes.set_ylabel("Standardised coefficient" + _compress(axes, at_chosen.max(), np.abs(values).max()))
    _name_line_ends(axes, [stored.features[feature] for feature in named], values[-1, named])
    return canvas.legend_above(axes, entries)


def tuning(axes: Axes, subject: Subject) -> None:
    assert subject.cv
    cv = subject.cv()
    if _varies(cv.lambdas) and _varies(cv.lambda_fusion):
        return _heat_map(axes, cv)
    x, score = _strength_axis(axes, cv, _varying(cv)), cv.scores[cv.metric]
    if score.se is not None:
        some = slice(cv.chosen % (every := -(-len(x) // ERROR_BARS)), None, every)
        axes.errorbar(x[some], score.mean[some], score.se[some], fmt="none", ecolor="#9cc5df", elinewidth=1.1)
    curves = {"Mean ± 1 SE" if score.se is not None else "Mean": score.mean}
    if score.apparent is not None and score.out_of_bag is not None:
        curves = {".632+": score.mean, "Out of bag": score.out_of_bag, "Training": score.apparent}
    entries: list[tuple[Artist, str]] = [
        (axes.plot(x, y, **line_style(index))[0], label) for index, (label, y) in enumerate(curves.items())
    ]
    axes.plot(x[cv.chosen], score.mean[cv.chosen], "o", color=BLUE, markeredgecolor="white", markersize=8)
    axes.set_ylabel(_score_label(cv))
    return canvas.legend_above(axes, [*entries, _mark_choice(axes, x[cv.chosen])])


def newton(axes: Axes, subject: Subject) -> None:
    steps = subject.model.iterations
    residuals = np.array([step.kkt_residual for step in steps], float)
    objective = axes.plot(np.array([step.objective for step in steps], float), marker="o", ms=4, **line_style(0))
    axes.set(xlabel="Iteration", ylabel="Objective")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    right = axes.twinx()
    residual = right.plot(np.maximum(residuals, 1e-16), marker="s", ms=4, **line_style(1))
    right.set(yscale="log", ylabel="Optimality residual")
    right.yaxis.set_major_formatter(canvas.plain_ticks())
    right.yaxis.set_minor_locator(NullLocator())
    right.grid(False)
    right.spines["right"].set_visible(True)
    canvas.legend_above(axes, [(objective[0], "Objective (left)"), (residual[0], "Residual (right)")])


def _heat_map(axes: Axes, cv: StoredCV) -> None:
    """One strip per fusion penalty, since each may have its own values of λ."""
    assert cv.lambdas is not None
    assert cv.lambda_fusion is not None
    mean, higher_wins = cv.scores[cv.metric].mean, cv.metric in HIGHER_IS_BETTER
    # The worst scores share one colour, or they would hide the differences near the best.
    limits = np.percentile(mean[np.isfinite(mean)], [15, 100] if higher_wins else [0, 85])
    colours, norm = "viridis" if higher_wins else "viridis_r", Normalize(*limits)
    fusions, row_of = np.unique(cv.lambda_fusion, return_inverse=True)
    x = np.log(np.maximum(cv.lambdas, cv.lambdas[cv.lambdas > 0].min() / 3))
    for row in range(len(fusions)):
        points = np.flatnonzero(row_of == row)
        points = points[np.argsort(x[points])]
        half = np.ptp(x) / max(len(points) - 1, 4) / 2
        edges = np.r_[x[points[0]] - half, (x[points][1:] + x[points][:-1]) / 2, x[points[-1]] + half]
        mesh = axes.pcolormesh(np.exp(edges), [row - 0.5, row + 0.5], mean[None, points], cmap=colours, norm=norm)
        mesh.set_edgecolor("face")
    canvas.logarithmic(axes, np.exp(x))
    rows = range(0, len(fusions), -(-len(fusions) // 10))
    axes.set_yticks(rows, [number(fusions[row], 2) for row in rows])
    axes.set(xlabel=AXES["lambdas"], ylabel=AXES["lambda_fusion"])
    axes.grid(False)
    axes.figure.colorbar(mesh, label=_score_label(cv), extend="min" if higher_wins else "max").outline.set_visible(
        False
    )
    star = axes.plot(np.exp(x[cv.chosen]), row_of[cv.chosen], "*", ms=14, color="white", mec=INK, clip_on=False)
    label = f"Chosen: λ = {number(cv.lambdas[cv.chosen])}, λf = {number(cv.lambda_fusion[cv.chosen])}"
    canvas.legend_above(axes, [(star[0], label)])


def _varies(strengths: Floats | None) -> bool:
    return strengths is not None and bool(np.ptp(strengths))


def _varying(points: Points) -> str:
    present = [axis for axis in AXES if getattr(points, axis) is not None]
    return next((axis for axis in present[:2] if _varies(getattr(points, axis))), present[0])


def _strength_axis(axes: Axes, points: Points, axis: str) -> Floats:
    strengths: Floats = getattr(points, axis)
    if axis != "l1_norms":
        canvas.logarithmic(axes, strengths)
    axes.set_xlabel(AXES[axis])
    return strengths


def _score_label(cv: StoredCV) -> str:
    return f"{SCORES[cv.metric]} ({'higher' if cv.metric in HIGHER_IS_BETTER else 'lower'} is better)"


def _mark_choice(axes: Axes, strength: float) -> tuple[Artist, str]:
    return axes.axvline(strength, color=INK, linewidth=1, linestyle=(0, (2, 2))), f"Chosen: {number(strength)}"


def _compress(axes: Axes, chosen: float, largest: float) -> str:
    """Coefficients can explode as the penalty vanishes, which on an even scale would flatten the chosen ones."""
    if not 0 < 3 * chosen < largest:
        return ""
    unit = 10 ** np.floor(np.log10(chosen))
    axes.set_yscale("asinh", linear_width=unit)
    ticks = np.outer(unit * 10.0 ** np.arange(8), [1, 3] if largest < 300 * unit else [1]).ravel()
    axes.yaxis.set_major_locator(FixedLocator([*-ticks, 0, *ticks]))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(canvas.plain_ticks())
    return "\n(compressed scale)"


def _name_line_ends(axes: Axes, names: list[str], ends: Floats) -> None:
    """Names stand right of the plot in the order of their lines, pushed apart where they would overlap."""
    low, high, *heights = axes.yaxis.get_transform().transform(np.r_[axes.get_ylim(), ends])
    wanted = (np.array(heights) - low) / (high - low)
    order, gaps = np.argsort(wanted), 0.07 * np.arange(len(names))
    spread = np.minimum(np.maximum.accumulate(wanted[order] - gaps), 0.98 - gaps[-1]) + gaps
    for index, height in zip(order, spread, strict=True):
        leader = {"arrowstyle": "-", "relpos": (0, 0.5), "shrinkB": 0, "lw": 1.2, **line_style(index)}
        end, place = (1, wanted[index]), (1.05, height)
        axes.annotate(short(names[index]), end, place, "axes fraction", arrowprops=leader, va="center", size=10)
