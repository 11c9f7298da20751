"""The inner solver for penalties that fuse features, or keep more of them than there are rows.

With t the proximal step, it finds the δ that minimises

    g·δ + |Aδ|²/2 + |δ|²/(2t) + penalty(β + δ)

by semismooth Newton on the dual, which has one unknown per row (Li, Sun and Toh, 2018). For a given dual vector u, β +
δ = prox(β - t (g + Aᵀu)). Newton's method on that point's active set then drives u - Aδ to zero.
"""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.active_set import (
    ActiveSet,
    find_active_set,
    new_active_set,
    solve_newton_system,
    solve_penalty,
)
from pathwise.solvers.kernels.compiler import jitable
from pathwise.solvers.kernels.linalg import factor
from pathwise.solvers.kernels.losses import fill_hessian, hessian_root, new_root, usable_root, whiten, whiten_transposed
from pathwise.solvers.kernels.penalties import penalty_slope, prox_l1_fusion
from pathwise.solvers.kernels.squared_fusion import prox_squared_fusion
from pathwise.solvers.kernels.state import HessianRoot, Iterate, Penalty, Problem, Strength
from pathwise.solvers.kernels.vectors import add, assign, clear, combine, correlate, dot

_MAX_ITERATIONS = 60
_MISMATCH = 0.1  # the relative size of u - Aδ at which the step is accurate enough


class Quadratic(NamedTuple):
    """The Hessian of the loss as AᵀA, with A = R Zᵀ."""

    Z: Floats
    root: HessianRoot
    features: Indices


@jitable
def quadratic_at(problem: Problem, features: Indices, iterate: Iterate) -> Quadratic:
    """The Hessian at the iterate. On tall data its p by p Cholesky factor serves as A, in place of the n rows."""
    p, n = problem.Z.shape
    root = new_root(n, problem.loss.tie_bounds)
    hessian_root(problem.loss, iterate.eta, iterate.leverage, root, False)
    if n < 2 * p:
        return Quadratic(problem.Z, usable_root(problem.loss, root), features)
    H, L = np.empty((p, p)), np.zeros((p, p))
    fill_hessian(problem.loss, problem.Z, features, root, 0, H)
    factor(H, features, np.zeros(p), L)
    return Quadratic(L, HessianRoot(np.ones(p), root.share, root.tie_bounds[:0], root.triangle), features)


@jitable
def times_A(quadratic: Quadratic, delta: Floats, out: Floats) -> None:
    """out = A delta."""
    rows = np.empty(len(out))
    combine(quadratic.Z, quadratic.features, delta, 0, rows)
    whiten(quadratic.root, rows, 0, out)


@jitable
def times_A_transposed(quadratic: Quadratic, u: Floats, out: Floats) -> None:
    """out = Aᵀ u."""
    rows = np.empty(len(u))
    whiten_transposed(quadratic.root, u, rows)
    clear(out)
    correlate(quadratic.Z, quadratic.features, rows, 0, out)


@jitable
def _apply_prox(
    penalty: Penalty,
    strength: Strength,
    v: Floats,
    prox_step: float,
    active: ActiveSet,
    iterate: Iterate,
    delta: Floats,
) -> None:
    """Set the proposal to prox(v), and `delta` to its difference from β."""
    if penalty.l1_fusion:
        prox_l1_fusion(penalty, strength, v, prox_step, iterate.proposal)
    else:
        prox_squared_fusion(penalty, strength, v, prox_step, active, iterate.proposal)
    assign(delta, 1.0, iterate.proposal)
    add(delta, -1.0, iterate.beta)


@jitable
def _first_guess(
    quadratic: Quadratic, penalty: Penalty, strength: Strength, damping: float, iterate: Iterate, active: ActiveSet
) -> Floats:
    """The u that is right if the step keeps β's zeros, signs and segments, as it nearly does close to the optimum.

    On that active set δ = -M⁻¹ (s + Aᵀu), where s is the objective's gradient, so (I + A M⁻¹ Aᵀ) u = -A M⁻¹ s.
    """
    beta, (p, n) = iterate.beta, quadratic.Z.shape
    size = find_active_set(penalty, strength, damping, beta, 0, p, active)
    packed, delta, u = np.zeros(size), np.zeros(p), np.empty(n)
    for j in range(p):
        if active.coordinate[j] >= 0:
            packed[active.coordinate[j]] -= iterate.gradient[j] + penalty_slope(penalty, strength, beta, j)
    solve_penalty(active, packed)
    for j in range(p):
        if active.coordinate[j] >= 0:
            delta[j] = packed[active.coordinate[j]]
    times_A(quadratic, delta, u)
    solve_newton_system(quadratic.Z, quadratic.root, active, size, u)
    return u


@jitable
def dual_step(problem: Problem, features: Indices, strength: Strength, prox_step: float, iterate: Iterate) -> None:
    """Set `iterate.proposal` to the minimum of the damped quadratic model plus the penalty."""
    penalty, quadratic = problem.penalty, quadratic_at(problem, features, iterate)
    active = new_active_set(penalty)
    p, n = quadratic.Z.shape
    u = _first_guess(quadratic, penalty, strength, 1 / prox_step, iterate, active)
    A_delta, mismatch, direction = np.empty(n), np.empty(n), np.empty(n)
    v, trial, delta, At_direction = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    assign(iterate.proposal, 1.0, iterate.beta)
    assign(v, 1.0, iterate.beta)
    add(v, -prox_step, iterate.gradient)
    times_A_transposed(quadratic, u, At_direction)
    add(v, -prox_step, At_direction)
    _apply_prox(penalty, strength, v, prox_step, active, iterate, delta)
    for _ in range(_MAX_ITERATIONS):
        times_A(quadratic, delta, A_delta)
        assign(mismatch, 1.0, A_delta)
        add(mismatch, -1.0, u)
        if dot(mismatch, mismatch) <= _MISMATCH**2 * (dot(A_delta, A_delta) + dot(delta, delta) / prox_step):
            return
        assign(direction, 1.0, mismatch)
        size = find_active_set(penalty, strength, 1 / prox_step, iterate.proposal, 0, p, active)
        solve_newton_system(quadratic.Z, quadratic.root, active, size, direction)
        times_A_transposed(quadratic, direction, At_direction)
        # Line search by regula falsi on the dual's directional derivative, which needs no product with Z.
        first_slope = -dot(direction, mismatch)
        low, high, low_slope, high_slope, length = 0.0, 1.0, first_slope, 0.0, 1.0
        for attempt in range(30):
            assign(trial, 1.0, v)
            add(trial, -prox_step * length, At_direction)
            _apply_prox(penalty, strength, trial, prox_step, active, iterate, delta)
            slope = dot(direction, u) + length * dot(direction, direction) - dot(At_direction, delta)
            if attempt == 29 or (slope <= -0.1 * first_slope and (slope >= 0.5 * first_slope or length == 1)):
                break
            if slope > 0:
                high, high_slope, low_slope = length, slope, low_slope / (2 if attempt else 1)
            else:
                low, low_slope, high_slope = length, slope, high_slope / 2
            length = low + (high - low) * max(low_slope / (low_slope - high_slope), 0.1)
        add(u, length, direction)
        assign(v, 1.0, trial)
