"""A baseline hazard on a coarse grid, and how far that moves a risk.

An exact hazard rises at each patient's time of event, by an amount from which that patient's linear predictor follows.
"""

import bisect
import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from pathwise.arrays import blocks
from pathwise.metrics.prognosis import Baseline
from pathwise.metrics.shapes import BaselineHazard
from pathwise.metrics.survival import step_at
from pathwise.round_numbers import multiples, round_step, rounded_down

MOST_INTERVALS = 20
# Linear predictors are tried this far apart: with two causes, every pair is.
STEP_FOR_ONE_CAUSE, STEP_FOR_TWO = 0.02, 0.25


def coarse_end(last_follow_up: float, wanted: Sequence[float]) -> float:
    """The longest follow-up is one patient's, unless the study set it."""
    if not last_follow_up:
        return 0.0
    rounded = rounded_down(last_follow_up, round_step(last_follow_up / MOST_INTERVALS))
    return max([rounded, *(time for time in wanted if time <= last_follow_up)])


def coarsened(hazard: BaselineHazard, end: float, wanted: Sequence[float], least: int) -> BaselineHazard | None:
    """At the `wanted` times and at round ones, as far as each interval then has `least` times of events, or none.

    It is None if there are too few even for one interval.
    """
    times, cumulative = np.array(hazard.time), np.array(hazard.cumulative)
    events = times[np.diff(cumulative, prepend=0.0) > 0]

    def enough(start: float, stop: float) -> bool:
        # The first interval holds the events at time 0 too.
        count = events.searchsorted(stop, "right") - (events.searchsorted(start, "right") if start else 0)
        return not 0 < count < least

    if not end or not enough(0, end):
        return None
    grid = [0.0, end]
    for time in [*wanted, *multiples(round_step(end / MOST_INTERVALS), 0, end).tolist()]:
        after = bisect.bisect(grid, time)
        if time < end and time not in grid and enough(grid[after - 1], time) and enough(time, grid[after]):
            grid.insert(after, time)
    values = step_at(times, cumulative, np.array(grid[1:]))
    return BaselineHazard(time=grid[1:], cumulative=values.tolist(), last_follow_up=end, interpolated=True)


def largest_difference(exact: Baseline, coarse: Baseline, hazard_ratio: float) -> float:
    """In risk or survival, up to the coarse one's end, for patients within this ratio of the baseline's hazards."""
    times = np.union1d(exact.time[exact.time <= coarse.last_follow_up], coarse.time)
    reach, causes = math.log(hazard_ratio), 1 if exact.competing is None else 2
    count = 1 + 2 * math.ceil(reach / (STEP_FOR_ONE_CAUSE if causes == 1 else STEP_FOR_TWO))
    etas = np.array(list(product(np.linspace(-reach, reach, count), repeat=causes)))
    largest = 0.0
    for rows in blocks(len(etas), len(times)):
        first, second = (one.chances(times, etas[rows, 0], etas[rows, -1]) for one in (exact, coarse))
        largest = max(largest, np.abs(first.risk - second.risk).max(), np.abs(first.survival - second.survival).max())
    return largest
