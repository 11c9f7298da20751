"""The penalty's value, its proximal operator under L1 fusion, and the KKT residual.

Every method is a case of  l1 |β|₁ + l2 |β|²/2 + fusion * (|Dβ|²/2 or |Dβ|₁),  where each feature's part of the first
two terms is multiplied by its factor. The exception is the group lasso, in `groups`.
"""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_forceinline, jitable_no_nrt, kernel, variant
from pathwise.solvers.kernels.groups import group_penalty, group_residual
from pathwise.solvers.kernels.state import DualProblem, Penalty, Problem, Strength
from pathwise.solvers.kernels.vectors import soft_threshold


@jitable_forceinline
def joins_previous(penalty: Penalty, j: int) -> bool:
    """Whether feature j continues the chain of feature j - 1. Neighbours are listed in rising order."""
    first = penalty.indptr[j]
    return bool(first < penalty.indptr[j + 1] and penalty.neighbours[first] < j)


@jitable_no_nrt
def _denoise(v: Floats, weight: float, scratch: Floats, out: Floats) -> None:
    """Minimise |out - v|²/2 + weight * Σ |out[i + 1] - out[i]|, by dynamic programming (Johnson, 2013).

    The derivative of the best cost so far, as a function of the latest value, is piecewise linear and increasing. Each
    step clips it to ±weight and adds the next term. `knots` holds its breakpoints and `slope_changes` the change of
    slope at each. In the backward pass, each value is its successor's, clipped to the two points where that happened.
    """
    knots, slope_changes, lows, highs = scratch[0], scratch[1], scratch[2], scratch[3]
    size = len(v)
    left = right = size  # the knots in use are left..right - 1
    for i in range(size):
        outer = weight if i else 0.0
        level = -weight if i < size - 1 else 0.0
        slope, intercept = 1.0, -outer - v[i]
        while left < right and slope * knots[left] + intercept < level:
            slope, intercept = slope + slope_changes[left], intercept - slope_changes[left] * knots[left]
            left += 1
        lows[i], low_slope = (level - intercept) / slope, slope
        slope, intercept = 1.0, outer - v[i]
        while left < right and slope * knots[right - 1] + intercept > weight:
            right -= 1
            slope, intercept = slope - slope_changes[right], intercept + slope_changes[right] * knots[right]
        highs[i] = (weight - intercept) / slope
        left -= 1
        knots[left], slope_changes[left], knots[right], slope_changes[right] = lows[i], low_slope, highs[i], -slope
        right += 1
    # Each segment's value is recomputed from its own sum, since the knots lose digits when the weight is large.
    value, stop, total = lows[size - 1], size, 0.0
    for i in range(size - 1, -1, -1):
        total += v[i]
        previous = min(max(value, lows[i - 1]), highs[i - 1]) if i else value
        if i == 0 or previous != value:
            subgradient = 0.0 if i == 0 else weight if previous > value else -weight
            for k in range(i, stop):
                out[k] = (total + subgradient) / (stop - i)
            value, stop, total = previous, i, -subgradient


@jitable
def denoise_chains(penalty: Penalty, v: Floats, weight: float, out: Floats) -> None:
    """Total-variation denoising of every chain. Neighbours in a segment come out exactly equal."""
    scratch = np.empty((4, 2 * len(v) + 1))
    start = 0
    for j in range(1, len(v) + 1):
        if j == len(v) or not joins_previous(penalty, j):
            _denoise(v[start:j], weight, scratch, out[start:j])
            start = j


@kernel
def denoised(penalty: Penalty, v: Floats, weight: float) -> Floats:
    """`denoise_chains`, for calling from Python."""
    out = np.empty(len(v))
    denoise_chains(penalty, v, weight, out)
    return out


@jitable_forceinline
def ridge_at(penalty: Penalty, strength: Strength, j: int) -> float:
    """The multiplier of β[j]²/2."""
    return float(strength.l2 * penalty.factors[j] + penalty.fixed_ridge[j])


@jitable_forceinline
def laplacian_at(penalty: Penalty, beta: Floats, j: int) -> float:
    """(DᵀD β)[j], where DᵀD is the graph's Laplacian."""
    total = 0.0
    for edge in range(penalty.indptr[j], penalty.indptr[j + 1]):
        total += beta[j] - beta[penalty.neighbours[edge]]
    return total


@jitable_no_nrt
def penalty_value(penalty: Penalty, strength: Strength, working: Indices, beta: Floats) -> float:
    """l1 |β|₁ + l2 |β|²/2 + fusion * (|Dβ|²/2 or |Dβ|₁), over the working set."""
    if len(penalty.group_sizes):
        return group_penalty(penalty, strength.l1, working, beta)
    value = fusion = 0.0
    for j in working:
        value += strength.l1 * penalty.factors[j] * abs(beta[j]) + ridge_at(penalty, strength, j) * beta[j] ** 2 / 2
    if strength.fusion:
        for j in working:
            for edge in range(penalty.indptr[j], penalty.indptr[j + 1]):
                gap = beta[j] - beta[penalty.neighbours[edge]]
                fusion += abs(gap) if penalty.l1_fusion else gap * gap / 2
    return value + strength.fusion * fusion / 2  # every edge was counted from both ends


@jitable_forceinline
def min_subgradient(penalty: Penalty, strength: Strength, beta: Floats, gradient: float, j: int) -> float:
    """Entry j of the objective's minimum-norm subgradient, for any penalty but L1 fusion.

    With s the smooth part's derivative, it is s + l1 sign(β[j]), or soft_threshold(s, l1) where β[j] = 0.
    """
    smooth = gradient + ridge_at(penalty, strength, j) * beta[j]
    if strength.fusion:
        smooth += strength.fusion * laplacian_at(penalty, beta, j)
    threshold = strength.l1 * penalty.factors[j]
    return soft_threshold(smooth, threshold) if beta[j] == 0 else smooth + math.copysign(threshold, beta[j])


@jitable_forceinline
def penalty_slope(penalty: Penalty, strength: Strength, beta: Floats, j: int) -> float:
    """The penalty's derivative in β[j], where a kink counts as level."""
    fusion = 0.0
    for edge in range(penalty.indptr[j], penalty.indptr[j + 1]):
        gap = beta[j] - beta[penalty.neighbours[edge]]
        fusion += np.sign(gap) if penalty.l1_fusion else gap
    shrinkage = strength.l1 * penalty.factors[j] * np.sign(beta[j]) + ridge_at(penalty, strength, j) * beta[j]
    return float(shrinkage + strength.fusion * fusion)


@jitable
def prox_l1_fusion(penalty: Penalty, strength: Strength, v: Floats, step: float, out: Floats) -> None:
    """out = argmin |x - v|²/2 + step * penalty(x), under L1 fusion.

    It is total-variation denoising followed by soft-thresholding (Friedman, Hastie, Höfling and Tibshirani, 2007).
    """
    denoise_chains(penalty, v, step * strength.fusion, out)
    for j in range(len(v)):
        shrunk = soft_threshold(out[j], step * strength.l1 * penalty.factors[j])
        out[j] = shrunk / (1 + step * ridge_at(penalty, strength, j))


@jitable
def _prox_residual(penalty: Penalty, strength: Strength, beta: Floats, gradient: Floats) -> float:
    """max |prox(β - g) - β|, which is zero just at the optimum."""
    descended, projected, worst = np.empty(len(beta)), np.empty(len(beta)), 0.0
    for j in range(len(beta)):
        descended[j] = beta[j] - gradient[j]
    prox_l1_fusion(penalty, strength, descended, 1.0, projected)
    for j in range(len(beta)):
        worst = max(worst, abs(projected[j] - beta[j]))
    return worst


@jitable_no_nrt
def _subgradient_residual(
    penalty: Penalty, strength: Strength, working: Indices, beta: Floats, gradient: Floats
) -> float:
    if len(penalty.group_sizes):
        return group_residual(penalty, strength.l1, working, beta, gradient)
    worst = 0.0
    for j in working:
        worst = max(worst, abs(min_subgradient(penalty, strength, beta, gradient[j], j)))
    return worst


@jitable_forceinline
def kkt_residual(problem: Problem, strength: Strength, working: Indices, beta: Floats, gradient: Floats) -> float:
    """The largest violation of the optimality (KKT) conditions on the working set."""
    return _subgradient_residual(problem.penalty, strength, working, beta, gradient)


@variant(kkt_residual, DualProblem)
@jitable_no_nrt
def _fused_residual(problem: Problem, strength: Strength, working: Indices, beta: Floats, gradient: Floats) -> float:
    if problem.penalty.l1_fusion:
        return _prox_residual(problem.penalty, strength, beta, gradient)
    return _subgradient_residual(problem.penalty, strength, working, beta, gradient)
