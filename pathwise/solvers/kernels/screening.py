"""Working sets for large data: guess the features that the next leg needs, and check the guess on all features."""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import loop
from pathwise.solvers.kernels.state import MEMBERS, Gram
from pathwise.solvers.kernels.trail import LEG, ORDER, Trail, back
from pathwise.solvers.kernels.vectors import clear, multiply

_NEAR = 0.9  # a feature expected this close to entering joins the working set


class Screen(NamedTuple):
    """Empty when every leg works on the same features."""

    gradient: Floats  # at the latest point that held
    trend: Floats  # its change per unit of λ
    level: Floats  # that point's λ, alone in an array
    pressure: Floats  # each feature's largest gradient over λ, as seen in a failed leg or expected in the next
    order: Indices  # the working set, then the other features
    slopes: Floats  # the leg's points by rows
    gradients: Floats  # features by the leg's points

    @classmethod
    def starting(cls, gradient: Floats, rows: int) -> "Screen":
        p = len(gradient)
        return cls(
            gradient=gradient.copy(),
            trend=np.zeros(p),
            level=np.array([np.abs(gradient).max(initial=0.0)]),
            pressure=np.zeros(p),
            order=np.empty(p, np.intp),
            slopes=np.zeros((LEG, rows)),
            gradients=np.empty((p, LEG)),
        )


@loop
def _count_above(values: Floats, bar: float) -> int:
    count = 0
    for j in range(len(values)):
        count += values[j] > bar
    return count


@loop
def choose(screen: Screen, weights: Floats, trail: Trail, gram: Gram, level: float) -> int:
    """Begin `screen.order` with the recent supports and the features nearest to entering by `level`; their number."""
    pressure, ahead = screen.pressure, level - screen.level[0]
    for j in range(len(pressure)):
        expected = abs(screen.gradient[j] + screen.trend[j] * ahead) * (1 / level)
        pressure[j] = max(pressure[j], expected) if weights[j] else np.inf
    for steps in range(ORDER):
        solution = trail.solutions[back(trail, steps)]
        for j in range(len(pressure)):
            pressure[j] = np.inf if solution[j] else pressure[j]
    for j in gram.members[: gram.counts[MEMBERS]]:
        pressure[j] = np.inf
    bar, certain = _NEAR, _count_above(pressure, 1e300)
    while _count_above(pressure, bar) > certain + max(64, 2 * certain):
        bar *= 1.05
    size, inside = _count_above(pressure, bar), 0
    for j in range(len(pressure)):
        screen.order[inside if pressure[j] > bar else size + j - inside] = j
        inside += pressure[j] > bar
    return size


@loop
def check(
    screen: Screen, working: Indices, Z: Floats, levels: Floats, tolerances: Floats, residuals: Floats, trail: Trail
) -> int:
    """How many of the leg's points hold for the other features too. Raises `residuals` to cover those.

    One matrix product checks them all, for little more than the memory traffic of checking one.
    """
    size, gradients, pressure, others = len(levels), screen.gradients, screen.pressure, screen.order[len(working) :]
    multiply(Z, others, screen.slopes, gradients)
    for k in range(size):
        known = trail.gradients[back(trail, size - 1 - k)]
        for j in working:
            gradients[j, k] = known[j]
    clear(pressure)
    good, offender, lowest = size, 0, levels[0]
    for k in range(size):
        lowest = min(lowest, levels[k])
    for j in others:
        beyond = False
        for k in range(LEG):
            beyond |= abs(gradients[j, k]) > lowest
        for k in range(size if beyond else 0):
            excess = abs(gradients[j, k]) - levels[k]
            pressure[j] = max(pressure[j], 1 + excess / levels[k] if excess > 0 else 0.0)
            if excess > max(residuals[k], tolerances[k]) and k <= good:
                good, offender = k, j
            residuals[k] = max(residuals[k], excess)
    if good < size:
        pressure[offender] = np.inf
    if good == 0:  # the set must then only grow, until the point holds
        for j in working:
            pressure[j] = np.inf
        return 0
    for k in range(max(good - ORDER, 0), good):
        known = trail.gradients[back(trail, size - 1 - k)]
        for j in range(len(Z)):
            known[j] = gradients[j, k]
    before, level = levels[0] if good > 1 else screen.level[0], levels[good - 1]
    per_level = 1 / (level - before) if level < before else 0.0
    for j in range(len(Z)):
        screen.trend[j] = (gradients[j, good - 1] - (gradients[j, 0] if good > 1 else screen.gradient[j])) * per_level
        screen.gradient[j] = gradients[j, good - 1]
    screen.level[0] = level
    return good
