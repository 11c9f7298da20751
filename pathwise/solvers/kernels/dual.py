"""The inner solver for penalties that link features, or keep more of them than there are rows.

With A the whitened columns, it minimises  g·δ + |Aδ|²/2 + |δ|²/(2 reach) + penalty(β + δ)  through its dual, which
has one unknown per row (Li, Sun and Toh, 2018). For a given u, the penalty's exact proximal operator finds δ and its
segments; Newton's method on those segments then drives u - Aδ to zero.
"""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.cholesky import factor
from pathwise.solvers.kernels.compiler import part
from pathwise.solvers.kernels.curvature import form_hessian, whiten, whiten_transposed
from pathwise.solvers.kernels.faces import Face, find_face, new_face, solve_system
from pathwise.solvers.kernels.losses import find_root
from pathwise.solvers.kernels.penalties import prox_absolute
from pathwise.solvers.kernels.smoothing import prox_squared
from pathwise.solvers.kernels.state import Penalty, Point, Problem, Root, Strength
from pathwise.solvers.kernels.vectors import add, assign, clear, combine, correlate, dot

_ROUNDS = 60
_MISMATCH = 0.05  # of u against Aδ, at which the step is good enough


class Quadratic(NamedTuple):
    """The Hessian of the loss as AᵀA, with A = R Zᵀ."""

    Z: Floats
    root: Root
    features: Indices


@part
def quadratic_at(problem: Problem, features: Indices, point: Point) -> Quadratic:
    """On tall data, the Hessian's own Cholesky factor stands in for the rows."""
    p, n = problem.Z.shape
    root = Root(np.empty(n), np.empty(n), problem.loss.groups)
    find_root(problem.loss, point.eta, point.leverage, root)
    if n < 2 * p:
        return Quadratic(problem.Z, root, features)
    H, L = np.empty((p, p)), np.zeros((p, p))
    form_hessian(problem.Z, features, root, H)
    factor(H, features, np.zeros(p), L)
    return Quadratic(L, Root(np.ones(p), root.share, root.groups[:0]), features)


@part
def push(quadratic: Quadratic, delta: Floats, out: Floats) -> None:
    """out = A delta."""
    rows = np.empty(len(out))
    combine(quadratic.Z, quadratic.features, delta, 0, rows)
    whiten(quadratic.root, rows, 0, out)


@part
def pull(quadratic: Quadratic, u: Floats, out: Floats) -> None:
    """out = Aᵀ u."""
    rows = np.empty(len(u))
    whiten_transposed(quadratic.root, u, rows)
    clear(out)
    correlate(quadratic.Z, quadratic.features, rows, 0, out)


@part
def _land(
    penalty: Penalty, strength: Strength, v: Floats, reach: float, face: Face, point: Point, delta: Floats
) -> None:
    if penalty.absolute:
        prox_absolute(penalty, strength, v, reach, point.target)
    else:
        prox_squared(penalty, strength, v, reach, face, point.target)
    assign(delta, 1.0, point.target)
    add(delta, -1.0, point.beta)


@part
def dual_step(problem: Problem, features: Indices, strength: Strength, reach: float, point: Point) -> None:
    """Set `point.target` to the minimum of the damped quadratic model plus the penalty."""
    penalty, quadratic, face = problem.penalty, quadratic_at(problem, features, point), new_face(problem.penalty)
    p, n = quadratic.Z.shape
    u, moved, mismatch, direction = np.zeros(n), np.empty(n), np.empty(n), np.empty(n)
    v, trial, delta, spread = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    assign(point.target, 1.0, point.beta)
    assign(v, 1.0, point.beta)
    add(v, -reach, point.gradient)
    _land(penalty, strength, v, reach, face, point, delta)
    for _ in range(_ROUNDS):
        push(quadratic, delta, moved)
        assign(mismatch, 1.0, moved)
        add(mismatch, -1.0, u)
        if dot(mismatch, mismatch) <= _MISMATCH**2 * (dot(moved, moved) + dot(delta, delta) / reach):
            return
        assign(direction, 1.0, mismatch)
        size = find_face(penalty, strength, 1 / reach, point.target, 0, p, face)
        solve_system(quadratic.Z, quadratic.root, face, size, direction)
        pull(quadratic, direction, spread)
        # The dual's slope along the direction rises, and costs no product with Z. Look for its zero.
        first = -dot(direction, mismatch)
        low, high, low_slope, high_slope, length = 0.0, 1.0, first, 0.0, 1.0
        for attempt in range(30):
            assign(trial, 1.0, v)
            add(trial, -reach * length, spread)
            _land(penalty, strength, trial, reach, face, point, delta)
            slope = dot(direction, u) + length * dot(direction, direction) - dot(spread, delta)
            if attempt == 29 or (slope <= -0.1 * first and (slope >= 0.5 * first or length == 1)):
                break
            if slope > 0:
                high, high_slope, low_slope = length, slope, low_slope / (2 if attempt else 1)
            else:
                low, low_slope, high_slope = length, slope, high_slope / 2
            length = low + (high - low) * max(low_slope / (low_slope - high_slope), 0.1)
        add(u, length, direction)
        assign(v, 1.0, trial)
