"""A nomogram's rulers: where each tick lies, from 0 to 1 across the page, and what it reads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats
from pathwise.models.effects import Effects, Scale, Variable, extremes
from pathwise.reports.outcome_scales import OutcomeScale, outcome_scales, telling
from pathwise.reports.wording import MINUS, condition
from pathwise.round_numbers import multiples, round_step, to_multiple

CHARACTER = 0.0095  # about the width of one, as a share of a ruler's
CLOSEST_TICKS = 0.008
LONGEST_LEVEL = 24
PERCENTS = (50, 10, 90, 1, 99, 30, 70, 20, 80, 5, 95, 40, 60, 0.1, 99.9, 2, 98, 0.5, 99.5)


class Tick(NamedTuple):
    at: float
    value: float
    label: str = ""
    below: bool = False


class Ruler(NamedTuple):
    label: str
    ticks: list[Tick]  # in order across the page
    scale: Scale | None = None


@dataclass(frozen=True)
class Nomogram:
    """A value's points lie above it on `points`. Their sum lies above its prediction on `total`."""

    points: Ruler
    inputs: list[Ruler]
    total: Ruler
    outcomes: list[Ruler]

    @property
    def rulers(self) -> list[Ruler]:
        return [self.points, *self.inputs, self.total, *self.outcomes]


def nomogram(effects: Effects, time: float | None = None) -> Nomogram:
    grids = {variable: _grid(effects, variable) for variable in effects.variables}
    curves = [effects.contribution(scale, grids[scale.variable]) for scale in effects.scales]
    lowest, highest = extremes(effects.scales, curves)
    spans = [highest[one] - lowest[one] for one in grids]
    width = max(spans) or 1.0  # the linear predictor's change over 100 points

    inputs: list[Ruler] = []
    for scale, curve in zip(effects.scales, curves, strict=True):

        def place(values: Floats, scale: Scale = scale) -> Floats:
            return (effects.contribution(scale, values) - lowest[scale.variable]) / width

        variable, grid = scale.variable, grids[scale.variable]
        lines = _levels(variable, place(grid)) if variable.labels else _branches(variable, grid, curve, place)
        inputs += [Ruler(variable.name + condition(scale.condition), ticks, scale) for ticks in lines]

    least = effects.linear_predictor({})[0] + sum(lowest.values())
    scales, totals = outcome_scales(effects.model, time), np.linspace(0, 100 * sum(spans) / width or 100, 2001)
    start, end = totals[telling(scales, least + totals * width / 100, 0.001)][[0, -1]]
    step = round_step((end - start) / 14)
    start, end = np.floor(start / step) * step, np.ceil(end / step - 1e-9) * step
    eta = least + np.linspace(start, end, 4001) * width / 100
    outcomes = [Ruler(scale.label, _outcome_ticks(scale, eta)) for scale in scales]
    return Nomogram(_even("Points", 0, 100, 10), inputs, _even("Total points", start, end, step), outcomes)


def _grid(effects: Effects, variable: Variable) -> Floats:
    """Its values, or its training range. That ends where a clip makes the effect flat."""
    if variable.values is not None:
        return variable.values
    shape = effects.model.recipe.terms.shapes.get(variable.name)
    low, high = np.clip([variable.low, variable.high], *shape.limits) if shape else (variable.low, variable.high)
    start, end = np.clip(variable.usual, low, high)
    return np.union1d(np.linspace(low, high, 500), np.linspace(start, end, 500)[1:-1])


def _even(label: str, start: float, end: float, step: float) -> Ruler:
    values = np.linspace(start, end, 5 * round((end - start) / step) + 1).tolist()
    ticks = [Tick((x - start) / (end - start), x, "" if at % 5 else _text(x)) for at, x in enumerate(values)]
    return Ruler(label, ticks)


def _levels(variable: Variable, places: Floats) -> list[list[Tick]]:
    """Each label goes on the first side with room for it, above or below, and on a further line if need be."""
    assert variable.values is not None
    sides: list[list[Tick]] = []
    for at, value, label in sorted(zip(places.tolist(), variable.values.tolist(), variable.labels, strict=True)):
        side = next((n for n, ticks in enumerate(sides) if _has_room(at, label, ticks)), len(sides))
        sides += [[]] * (side == len(sides))
        sides[side].append(Tick(at, value, label, side % 2 == 1))
    return [sorted(tick for side in sides[n : n + 2] for tick in side) for n in range(0, len(sides), 2)]


def _branches(
    variable: Variable, grid: Floats, curve: Floats, place: Callable[[Floats], Floats]
) -> Iterator[list[Tick]]:
    """One line for each stretch over which the effect only rises or only falls."""
    slopes = np.diff(curve)
    moving = np.flatnonzero(np.abs(slopes) > 1e-9 * np.ptp(curve))
    turns = moving[1:][np.diff(np.sign(slopes[moving])) != 0]
    if not len(moving):
        yield [Tick(float(place(grid[:1])[0]), grid[0], "any")]
        return
    fine = round_step(np.ptp(variable.usual) / 300 or np.ptp(grid))
    ends = np.unique(np.r_[grid[0], np.clip(to_multiple(grid[turns], fine), grid[0], grid[-1]), grid[-1]])
    for low, high in pairwise(ends.tolist()):
        marks = {low: "≤" * bool(low == grid[0] > variable.low), high: "≥" * bool(high == grid[-1] < variable.high)}
        yield _number_ticks(low, high, place, marks)


def _number_ticks(low: float, high: float, place: Callable[[Floats], Floats], marks: dict[float, str]) -> list[Tick]:
    """The roundest values first, wherever there is room. `marks` are ends that must be labelled, and their prefixes."""
    ends = np.array([*marks], float)
    ticks = [Tick(at, x, marks[x] + _text(x, high - low)) for at, x in zip(place(ends), marks, strict=True)]
    if ticks and not _has_room(ticks[1].at, ticks[1].label, ticks[:1]):
        ticks[1] = ticks[1]._replace(below=True)
    power = 10.0 ** np.floor(np.log10(high - low))
    for step in (power * size for size in (10, 5, 1, 0.5, 0.1, 0.05, 0.01)):
        values = np.array([low, *multiples(step, low, high), high])
        places = place(values)
        # A finer step is used only where all its ticks have room, so that an unlabelled tick can be counted out.
        gaps = np.abs(place(np.clip(values + step, low, high)) - place(np.clip(values - step, low, high)))
        gaps *= step / np.maximum(np.minimum(values + step, high) - np.maximum(values - step, low), 1e-300)
        for at, x, gap in zip(places[1:-1].tolist(), values[1:-1].tolist(), gaps[1:-1].tolist(), strict=True):
            if gap >= 2 * CLOSEST_TICKS and all(abs(at - tick.at) >= CLOSEST_TICKS for tick in ticks):
                fits = gap >= (len(_text(x)) + 1.5) * CHARACTER and _has_room(at, _text(x), ticks)
                ticks.append(Tick(at, x, _text(x) * fits))
    return sorted(ticks)


def _outcome_ticks(scale: OutcomeScale, eta: Floats) -> list[Tick]:
    predicted, across = scale.predict(eta), np.linspace(0, 1, len(eta))
    order = np.argsort(predicted, kind="stable")
    low, high = predicted[order[[0, -1]]].tolist()

    def place(values: Floats) -> Floats:
        return np.asarray(np.interp(values, predicted[order], across[order]))

    if not low < high < np.inf:
        return [Tick(0.5, low, f"{low:.0%} throughout" if scale.is_probability else "")]
    percents = [percent for percent in PERCENTS if low <= percent / 100 <= high]
    if not scale.is_probability:
        return _number_ticks(low, high, place, {})
    if len(percents) < 5:
        return [
            tick._replace(value=tick.value / 100, label=tick.label and f"{tick.label}%")
            for tick in _number_ticks(100 * low, 100 * high, lambda values: place(values / 100), {})
        ]
    ticks: list[Tick] = []
    for percent, at in zip(percents, place(np.array(percents) / 100).tolist(), strict=True):
        if _has_room(at, f"{percent}%", ticks):
            ticks.append(Tick(at, percent / 100, f"{percent}%"))
    return sorted(ticks)


def _has_room(at: float, label: str, ticks: list[Tick]) -> bool:
    def half(text: str) -> float:
        return (min(len(text), LONGEST_LEVEL) + 1.5) * CHARACTER / 2

    return all(abs(at - tick.at) >= half(label) + half(tick.label) for tick in ticks if tick.label)


def _text(value: float, span: float = 0) -> str:
    """To three digits of the `span` and at least two of its own, or in full."""
    digits = max(2, 3 + int(np.floor(np.log10(abs(value))) - np.floor(np.log10(span)))) if span and value else 12
    return f"{float(f'{value:.{digits}g}'):z.12g}".replace("-", MINUS)
