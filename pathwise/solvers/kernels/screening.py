"""Working sets for wide data: guess the features that the next leg needs, and check the guess on all features."""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.compiler import loop, part
from pathwise.solvers.kernels.state import MEMBERS, Gram

_NEAR = 0.9  # a feature expected this close to entering joins the working set


class Screen(NamedTuple):
    """Empty when every leg works on the same features."""

    gradient: Floats  # at the latest point that held
    trend: Floats  # its change per unit of λ
    level: Floats  # that point's λ, alone in an array
    missed: Floats  # each feature's largest gradient over λ, where the last leg failed
    held: Mask  # in the next working set, whatever their gradient

    @classmethod
    def starting(cls, gradient: Floats) -> "Screen":
        p, top = len(gradient), np.abs(gradient).max(initial=0.0)
        return cls(gradient.copy(), np.zeros(p), np.array([top]), np.zeros(p), np.zeros(p, bool))


@loop
def _count_above(values: Floats, bar: float) -> int:
    count = 0
    for j in range(len(values)):
        count += values[j] > bar
    return count


@part
def choose(screen: Screen, weights: Floats, beta: Floats, gram: Gram, level: float) -> Indices:
    """The support, and the features whose gradient's trend takes them nearest to entering by `level`."""
    p = len(beta)
    pressure, ahead = np.empty(p), level - screen.level[0]
    for j in range(p):
        expected = max(abs(screen.gradient[j] + screen.trend[j] * ahead) * (1 / level), screen.missed[j])
        pressure[j] = np.inf if (beta[j] != 0) | (weights[j] == 0) | screen.held[j] else expected
    for j in gram.members[: gram.counts[MEMBERS]]:
        pressure[j] = np.inf
    support = _count_above(pressure, 1e300)
    bar = _NEAR
    while _count_above(pressure, bar) > support + max(64, 2 * support):
        bar *= 1.05
    working, size = np.empty(_count_above(pressure, bar), np.intp), 0
    for j in range(p):
        if pressure[j] > bar:
            working[size] = j
            size += 1
    return working


@part
def check(
    screen: Screen, Z: Floats, working: Indices, slopes: Floats, levels: Floats, tolerances: Floats, residuals: Floats
) -> int:
    """How many of a leg's points hold for the other features too. Raises `residuals` to cover those.

    One matrix product checks them all, for little more than the memory traffic of checking one.
    """
    gradients, p, good = np.dot(slopes, Z.T), len(Z), 0
    outside = np.empty(p)
    for j in range(p):
        outside[j], screen.missed[j], screen.held[j] = 1.0, 0.0, False
    for j in working:
        outside[j] = 0.0
    for k in range(len(slopes)):
        gradient, level, beyond = gradients[k], levels[k], 0
        for j in range(p):
            beyond += outside[j] * abs(gradient[j]) > level
        worst, offender = level, 0
        for j in range(p if beyond else 0):
            if outside[j] * abs(gradient[j]) > worst:
                worst, offender = abs(gradient[j]), j
        residuals[k] = max(residuals[k], worst - level)
        if good == k and worst - level <= tolerances[k]:
            good += 1
            continue
        screen.held[offender] = True
        for j in range(p):
            screen.missed[j] = max(screen.missed[j], outside[j] * abs(gradient[j]) * (1 / level))
    if good == 0:  # the set must then only grow, until the point holds
        for j in working:
            screen.held[j] = True
        return 0
    earlier, before = (gradients[0], levels[0]) if good > 1 else (screen.gradient, screen.level[0])
    latest, level = gradients[good - 1], levels[good - 1]
    per_level = 1 / (level - before) if level < before else 0.0
    for j in range(p):
        screen.trend[j] = (latest[j] - earlier[j]) * per_level
    for j in range(p):
        screen.gradient[j] = latest[j]
    screen.level[0] = level
    return good
