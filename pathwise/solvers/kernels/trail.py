"""The latest points of a path, from which the next start is extrapolated."""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import loop
from pathwise.solvers.kernels.state import Point
from pathwise.solvers.kernels.vectors import clear

LEG = 8  # points that are solved before they are checked, and so may have to be taken back
ORDER = 4  # points that the polynomial goes through
_RING = LEG + ORDER


class Trail(NamedTuple):
    """Rings. Point number `recorded[0] - 1` is the latest; point 0 is where the path began."""

    solutions: Floats
    gradients: Floats
    places: Floats  # where each lies on the axis along which the path is smooth, or NaN
    objectives: Floats
    recorded: Indices

    @classmethod
    def starting(cls, beta: Floats) -> "Trail":
        solutions, gradients = np.zeros((2, _RING, len(beta)))
        solutions[0] = beta
        return cls(solutions, gradients, np.full(_RING, np.nan), np.full(_RING, np.inf), np.ones(1, np.intp))


@loop
def back(trail: Trail, steps: int) -> int:
    """The ring's slot for the point that many steps before the latest."""
    return int((trail.recorded[0] - 1 - steps) % _RING)


@loop
def record(trail: Trail, working: Indices, point: Point, place: float, objective: float) -> None:
    slot = back(trail, -1)
    solution, gradient = trail.solutions[slot], trail.gradients[slot]
    clear(solution)
    for j in working:
        solution[j], gradient[j] = point.beta[j], point.gradient[j]
    trail.places[slot], trail.objectives[slot] = place, objective
    trail.recorded[0] += 1


@loop
def extrapolate(trail: Trail, place: float, working: Indices, weights: Floats, point: Point) -> None:
    """Carry the point's coefficients and gradient to `place`, by a polynomial through the latest points.

    `point.target` gets the same coefficients, kept to the latest signs.
    """
    places, latest, order = trail.places, trail.solutions[back(trail, 0)], 1
    ahead = abs(place - places[back(trail, 0)])
    while order < ORDER and ahead < 2.5 * abs(places[back(trail, order - 1)] - places[back(trail, order)]):
        order += 1
    for j in working:
        point.beta[j] = point.gradient[j] = 0.0
    for k in range(order):
        weight, solution, gradient = 1.0, trail.solutions[back(trail, k)], trail.gradients[back(trail, k)]
        for m in range(order):
            if m != k:
                weight *= (place - places[back(trail, m)]) / (places[back(trail, k)] - places[back(trail, m)])
        for j in working:
            point.beta[j] += weight * solution[j]
            point.gradient[j] += weight * gradient[j]
    for j in working:
        point.target[j] = 0.0 if weights[j] and point.beta[j] * latest[j] <= 0 else point.beta[j]
