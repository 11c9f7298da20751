"""Which features matter, where they lie, and how they go together."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist

from pathwise.arrays import Floats, Indices
from pathwise.models.format.model import Model
from pathwise.reports.figures import canvas
from pathwise.reports.figures.canvas import BAND, BLUE, FAINT, INK, ORANGE, line_style, short
from pathwise.reports.figures.subject import Subject

MOST_BARS, MOST_NAMED, MOST_CORRELATED = 15, 40, 16
RAISES, LOWERS = "Raises the prediction", "Lowers it"
NOTHING_SELECTED = "The model selected no feature."


def importance(axes: Axes, subject: Subject) -> None:
    model = subject.model
    values = model.standardized_coefficients
    if not values:
        return canvas.say(axes, NOTHING_SELECTED)
    signs = _ranked_bars(axes, values, "Standardised coefficient")
    axes.axvline(0, color=INK, linewidth=0.8)
    for bar, value in zip(axes.patches, signs, strict=True):
        bar.set_color(ORANGE if value > 0 else BLUE)
    return None


def selection(axes: Axes, subject: Subject) -> None:
    shares, resamples = subject.model.selection_frequency, "bootstrap samples"
    if shares is None:
        assert subject.cv
        folds = subject.cv().fold_coefficients
        assert folds
        shares, resamples = dict(zip(folds.features, (folds.values != 0).mean(axis=0), strict=True)), "resamples"
    weights = subject.model.standardized_coefficients
    by_weight = sorted((name for name in shares if shares[name]), key=lambda name: -abs(weights.get(name, 0)))
    if not by_weight:
        return canvas.say(axes, "No resample selected a feature.")
    _ranked_bars(axes, {name: shares[name] for name in by_weight}, f"Share of {resamples}")
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return None


def coefficients(axes: Axes, subject: Subject) -> None:
    model = subject.model
    standardized = bool(model.spec.prepare.standardize)
    # The fusion penalty acts on this scale, so here a segment's neighbours are level.
    named = model.standardized_coefficients if standardized else model.coefficients
    values = np.array(list(model.with_zeros(named).values()))
    x, order = (np.concatenate(part) for part in zip(*_lay_out(axes, model), strict=True))
    entries: list[tuple[Artist, str]] = []
    for shown, colour, label in [(values[order] > 0, ORANGE, RAISES), (values[order] < 0, BLUE, LOWERS)]:
        # One broken line holds all stems, which keeps thousands of them small.
        stems = np.outer(values[order][shown], [0, 1, np.nan]).ravel()
        width = float(np.clip(4.5 * canvas.characters_across(axes) / len(x), 0.9, 8))
        axes.plot(np.repeat(x[shown], 3), stems, color=colour, linewidth=width, solid_capstyle="butt")
        entries.append((Patch(color=colour), label))
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set_ylabel("Standardised coefficient" if standardized else "Coefficient")
    canvas.legend_above(axes, entries)


def profile(axes: Axes, subject: Subject) -> None:
    model = subject.model
    runs = _lay_out(axes, model)
    entries: list[tuple[Artist, str]] = []
    for index, (label, means) in enumerate(list(model.profile.class_means.items())[: len(canvas.COLOURS)]):
        values = np.array(means, float)
        x = np.concatenate([np.r_[places, np.nan] for places, _ in runs])
        y = np.concatenate([np.r_[values[features], np.nan] for _, features in runs])
        # Dashes blur on a dense line, so there the classes differ in darkness.
        dense = {"color": (INK, "#e69f00", *canvas.COLOURS)[index], "linewidth": 0.7, "alpha": 0.85}
        line = axes.plot(x, y, **(dense if len(x) > 150 else line_style(index)))[0]
        name = label if model.family.has_time else f"{short(model.spec.outcome.column)} = {short(label)}"
        entries.append((Patch(color=line.get_color()) if len(x) > 150 else line, name))
    axes.set_ylabel("Mean value")
    canvas.legend_above(axes, entries)


def correlations(axes: Axes, subject: Subject) -> None:
    model, names = subject.model, subject.model.profile.correlated
    weights = np.abs([model.standardized_coefficients.get(name, 0) for name in names])
    count = np.count_nonzero(weights) if np.count_nonzero(weights) > 1 else len(names)
    shown = np.argsort(-weights, kind="stable")[: min(count, MOST_CORRELATED)]
    matrix = np.array(model.profile.correlations, float)[np.ix_(shown, shown)]
    correlation_map(axes, [names[index] for index in shown], matrix)


def correlation_map(axes: Axes, names: Sequence[str], matrix: Floats) -> None:
    """A few columns are clustered and all named. Many keep their order, which then tends to mean something."""
    few = len(names) <= MOST_NAMED
    order = leaves_list(linkage(pdist(np.abs(np.nan_to_num(matrix))), "average")) if few else np.arange(len(names))
    axes.set_facecolor(FAINT)
    image = axes.imshow(matrix[np.ix_(order, order)], cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    places = np.arange(len(names)) if few else np.linspace(0, len(names) - 1, 16).astype(int)
    labels = [short(names[int(order[place])], 26) for place in places]
    size = 10 if len(places) <= 12 else 9
    axes.set_xticks(places, labels, rotation=55, ha="right", rotation_mode="anchor", size=size)
    axes.set_yticks(places, labels, size=size)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    bar = axes.figure.colorbar(image, label="Pearson correlation", shrink=0.6, ticks=[-1, -0.5, 0, 0.5, 1])
    bar.outline.set_visible(False)


def _ranked_bars(axes: Axes, values: Mapping[str, float], label: str) -> list[float]:
    names = sorted(values, key=lambda name: -abs(values[name]))[:MOST_BARS]
    lengths = [values[name] for name in names]
    axes.barh(range(len(names)), lengths, height=0.65, color=BLUE)
    axes.set_yticks(range(len(names)), [short(name, 26) for name in names], color=INK)
    axes.set_ylim(max(len(names), 5) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.locator_params(axis="x", nbins=4)
    axes.set_xlabel(label + (f"\n(top {len(names)} of {len(values):,})" if len(values) > len(names) else ""))
    return lengths


def _lay_out(axes: Axes, model: Model) -> list[tuple[Floats, Indices]]:
    """Set up an axis along the features. Returns, for each group, its features' places and their numbers."""
    names = model.features
    numbers = {name: index for index, name in enumerate(names)}
    tracks = [track for track in model.profile.tracks if not numbers.keys().isdisjoint(track.features)]
    members = [np.array([numbers[name] for name in track.features if name in numbers]) for track in tracks]
    axes.grid(False, axis="x")
    if len(tracks) == 1:
        pairs = zip(tracks[0].features, tracks[0].positions, strict=True)
        axes.set(xlabel="Position", xmargin=0.01)
        return [(np.array([position for name, position in pairs if name in numbers]), members[0])]
    if not tracks:
        places = np.unique(np.linspace(0, len(names) - 1, MOST_NAMED if len(names) <= MOST_NAMED else 12).round())
        labels = [short(names[int(place)], 20) for place in places]
        axes.set_xticks(places, labels, rotation=40, ha="right", rotation_mode="anchor", size=9)
        axes.set(xlabel="Features, in column order", xlim=(-1, len(names)))
        return [(np.arange(len(names), dtype=float), np.arange(len(names)))]
    ends = np.cumsum([0, *map(len, members)]) - 0.5
    bands = [(ends[index], len(members[index])) for index in range(1, len(tracks), 2)]
    axes.broken_barh(bands, (0, 1), transform=axes.get_xaxis_transform(), color=BAND, linewidth=0, zorder=0)
    _name_groups(axes, [track.group for track in tracks], ends)
    axes.set(xlabel="Features by position within each group", xlim=(ends[0], ends[-1]))
    return [(start + 0.5 + np.arange(len(run)), run) for start, run in zip(ends[:-1], members, strict=True)]


def _name_groups(axes: Axes, groups: list[str], ends: Floats) -> None:
    """Name every group whose name has room."""
    character = (ends[-1] - ends[0]) / canvas.characters_across(axes)
    ticks: dict[float, str] = {}
    free_from = -np.inf
    for group, middle in zip(groups, (ends[1:] + ends[:-1]) / 2, strict=True):
        label = short(group, 12)
        reach = (len(label) + 0.5) * character / 2
        if middle - reach >= free_from:
            ticks[middle], free_from = label, middle + reach
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.tick_params(axis="x", length=0)
