"""The latest solutions of a path, from which the next start is extrapolated."""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import loop
from pathwise.solvers.kernels.vectors import clear

LEG = 8  # points that are solved before they are checked, and so may have to be taken back
_ORDER = 4
_RING = LEG + _ORDER


class Trail(NamedTuple):
    """Rings. Point number `count[0] - 1` is the latest; point 0 is where the path began."""

    solutions: Floats
    guides: Floats  # the solutions, taken one unchecked step further
    places: Floats  # where each lies on the axis along which solutions are smooth, or NaN
    objectives: Floats
    count: Indices

    @classmethod
    def starting(cls, beta: Floats) -> "Trail":
        solutions, guides = np.empty((2, _RING, len(beta)))
        solutions[0] = guides[0] = beta
        return cls(solutions, guides, np.full(_RING, np.nan), np.full(_RING, np.inf), np.ones(1, np.intp))


@loop
def back(trail: Trail, steps: int) -> int:
    """The ring's slot for the point that many steps before the latest."""
    return int((trail.count[0] - 1 - steps) % _RING)


@loop
def record(trail: Trail, working: Indices, solution: Floats, guide: Floats, place: float, objective: float) -> None:
    slot = back(trail, -1)
    solutions, guides = trail.solutions[slot], trail.guides[slot]
    clear(solutions)
    clear(guides)
    for j in working:
        solutions[j], guides[j] = solution[j], guide[j]
    trail.places[slot], trail.objectives[slot] = place, objective
    trail.count[0] += 1


@loop
def extrapolate(trail: Trail, place: float, working: Indices, weights: Floats, beta: Floats) -> None:
    """Start from the polynomial through the latest points that share a support, without crossing a zero."""
    places, latest, order = trail.places, trail.guides[back(trail, 0)], 1
    ahead = abs(place - places[back(trail, 0)])
    while order < _ORDER and ahead < 2.5 * abs(places[back(trail, order - 1)] - places[back(trail, order)]):
        earlier, changed = trail.guides[back(trail, order)], False
        for j in working:
            changed |= (latest[j] == 0) != (earlier[j] == 0)
        if not changed or order == 1:
            order += 1
        if changed:
            break
    for j in working:
        beta[j] = 0.0
    for k in range(order):
        weight, guide = 1.0, trail.guides[back(trail, k)]
        for m in range(order):
            if m != k:
                weight *= (place - places[back(trail, m)]) / (places[back(trail, k)] - places[back(trail, m)])
        for j in working:
            beta[j] += weight * guide[j]
    for j in working:
        if weights[j] and beta[j] * latest[j] <= 0:
            beta[j] = 0.0
