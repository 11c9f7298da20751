"""The penalty's value, and how far a point is from the optimality conditions.

Every method is a case of  l1 |β|₁ + l2 |β|²/2 + fusion * (|Dβ|²/2 or |Dβ|₁).
"""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import inlined, loop, part
from pathwise.solvers.kernels.state import Penalty, Point, Strength
from pathwise.solvers.kernels.variation import fuse
from pathwise.solvers.kernels.vectors import shrink


@inlined
def ridge_of(penalty: Penalty, strength: Strength, j: int) -> float:
    return float(strength.l2 * penalty.weights[j] + penalty.floor[j])


@inlined
def roughness(penalty: Penalty, beta: Floats, j: int) -> float:
    """(DᵀD β)[j]."""
    total = 0.0
    for edge in range(penalty.offsets[j], penalty.offsets[j + 1]):
        total += beta[j] - beta[penalty.neighbours[edge]]
    return total


@loop
def penalty_value(penalty: Penalty, strength: Strength, working: Indices, beta: Floats) -> float:
    value = fusion = 0.0
    for j in working:
        value += strength.l1 * penalty.weights[j] * abs(beta[j]) + ridge_of(penalty, strength, j) * beta[j] ** 2 / 2
    if strength.fusion:
        for j in working:
            for edge in range(penalty.offsets[j], penalty.offsets[j + 1]):
                gap = beta[j] - beta[penalty.neighbours[edge]]
                fusion += abs(gap) if penalty.absolute else gap * gap / 2
    return value + strength.fusion * fusion / 2  # every edge was met from both ends


@inlined
def steepest_slope(penalty: Penalty, strength: Strength, beta: Floats, gradient: float, j: int) -> float:
    """Entry j of the objective's smallest subgradient, for any penalty but absolute fusion."""
    smooth = gradient + ridge_of(penalty, strength, j) * beta[j]
    if strength.fusion:
        smooth += strength.fusion * roughness(penalty, beta, j)
    kink = strength.l1 * penalty.weights[j]
    return shrink(smooth, kink) if beta[j] == 0 else smooth + math.copysign(kink, beta[j])


@part
def prox_absolute(penalty: Penalty, strength: Strength, v: Floats, step: float, out: Floats) -> None:
    """The proximal operator under absolute fusion: fuse, then shrink."""
    fuse(penalty, v, step * strength.fusion, out)
    for j in range(len(v)):
        out[j] = shrink(out[j], step * strength.l1 * penalty.weights[j]) / (1 + step * ridge_of(penalty, strength, j))


@part
def _prox_residual(penalty: Penalty, strength: Strength, beta: Floats, gradient: Floats) -> float:
    moved, landed, worst = np.empty(len(beta)), np.empty(len(beta)), 0.0
    for j in range(len(beta)):
        moved[j] = beta[j] - gradient[j]
    prox_absolute(penalty, strength, moved, 1.0, landed)
    for j in range(len(beta)):
        worst = max(worst, abs(landed[j] - beta[j]))
    return worst


@loop
def violation(penalty: Penalty, strength: Strength, working: Indices, point: Point) -> float:
    """The largest violation of the optimality conditions on the working set."""
    if penalty.absolute:
        return _prox_residual(penalty, strength, point.beta, point.gradient)
    worst = 0.0
    for j in working:
        worst = max(worst, abs(steepest_slope(penalty, strength, point.beta, point.gradient[j], j)))
    return worst
