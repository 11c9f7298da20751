"""The inner solver for separable penalties: coordinate descent finds the support, an exact solve finishes.

It works on the Hessian among the members: the features that are non-zero or about to be. That Hessian is kept for
as long as the steps that it wastes cost less than a new one.
"""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.cholesky import extend, factor, load, remove, solve
from pathwise.solvers.kernels.compiler import loop, part
from pathwise.solvers.kernels.curvature import form_hessian, whiten, whiten_transposed
from pathwise.solvers.kernels.losses import find_root
from pathwise.solvers.kernels.penalties import ridge_of
from pathwise.solvers.kernels.state import ACTIVE, DEBT, MEMBERS, Gram, Point, Problem, Strength
from pathwise.solvers.kernels.vectors import add, clear, dot, shrink


@part
def _border(Z: Floats, gram: Gram, known: int, size: int) -> None:
    """Give the members from `known` on their rows of the Hessian, as it was when it was formed."""
    half, whole = np.empty(Z.shape[1]), np.empty(Z.shape[1])
    for a in range(known, size):
        whiten(gram.root, Z[gram.members[a]], 0, half)
        whiten_transposed(gram.root, half, whole)
        for b in range(a + 1):
            gram.hessian[a, b] = gram.hessian[b, a] = dot(whole, Z[gram.members[b]])


@loop
def _admit(problem: Problem, working: Indices, l1: float, point: Point, gram: Gram, renew: bool) -> None:
    """Make a member of every feature that is non-zero or wants to be, and give it its row of the Hessian."""
    Z, members, slots = problem.Z, gram.members, gram.slots
    known = gram.counts[MEMBERS]
    if renew:
        for a in range(known):
            slots[members[a]] = -1
        known = gram.counts[ACTIVE] = gram.counts[DEBT] = 0
        if Z.shape[1] > 10 * len(working):
            l1 /= 2  # on tall data a late row costs a trip through memory, so admit early
    size = known
    for j in working:
        if slots[j] < 0 and (point.beta[j] != 0 or abs(point.gradient[j]) > l1 * problem.penalty.weights[j]):
            members[size], slots[j] = j, size
            size += 1
    gram.counts[MEMBERS] = size
    if renew:
        find_root(problem.loss, point.eta, point.leverage, gram.root)
        form_hessian(Z, members[:size], gram.root, gram.hessian)
    elif size > known:
        _border(Z, gram, known, size)


@loop
def _move(gram: Gram, a: int, value: float, x: Floats, slope: Floats) -> None:
    add(slope, value - x[a], gram.hessian[a])
    slope[a] += (value - x[a]) * gram.ridge[a]
    x[a] = value


@loop
def _sweep(gram: Gram, kinks: Floats, slack: float, x: Floats, slope: Floats) -> bool:
    """Coordinate descent over the zeros; whether any left zero."""
    entered = False
    for a in range(len(x)):
        if x[a] == 0 and abs(slope[a]) > kinks[a] + slack:
            _move(gram, a, -shrink(slope[a], kinks[a]) / (gram.hessian[a, a] + gram.ridge[a] + 1e-30), x, slope)
            entered = True
    return entered


@loop
def _match_factor(gram: Gram, x: Floats) -> int:
    """Bring the factor to the support of x, and return its size."""
    active, size = gram.active, gram.counts[ACTIVE]
    factored = gram.scratch[4, : len(x)]
    clear(factored)
    for i in range(size - 1, -1, -1):
        if x[active[i]] != 0:
            factored[active[i]] = 1.0
            continue
        remove(gram.factor, size, i)
        size -= 1
        for k in range(i, size):
            active[k] = active[k + 1]
    kept = size
    for a in range(len(x)):
        if x[a] != 0 and not factored[a]:
            active[size] = a
            size += 1
    if kept < size // 2:
        factor(gram.hessian, active[:size], gram.ridge, gram.factor)
    else:
        for i in range(kept, size):
            load(gram.hessian, active, gram.ridge, i, gram.factor)
            extend(gram.factor, i)
    gram.counts[ACTIVE] = size
    return int(size)


@loop
def _solve_support(gram: Gram, kinks: Floats, x: Floats, slope: Floats, step: Floats) -> bool:
    """Go to the minimum for the present signs, or to the first zero on the way; whether it arrived.

    Dependent features have a shifted pivot, so the step runs far along their null direction until one leaves.
    """
    active = gram.active[: _match_factor(gram, x)]
    for i, a in enumerate(active):
        step[i] = -slope[a] - math.copysign(kinks[a], x[a])
    solve(gram.factor, step[: len(active)])
    length, leaving = 1.0, -1
    for i, a in enumerate(active):
        if kinks[a] > 0 and x[a] * step[i] < 0 and abs(x[a]) < length * abs(step[i]):
            length, leaving = -x[a] / step[i], a
    for i, a in enumerate(active):
        _move(gram, a, 0.0 if a == leaving else x[a] + length * step[i], x, slope)
    return leaving < 0


@loop
def lasso_step(
    problem: Problem, working: Indices, strength: Strength, slack: float, point: Point, gram: Gram, renew: bool
) -> None:
    """Take `point.target` from where it is to the minimum of the quadratic model plus the penalty."""
    _admit(problem, working, strength.l1, point, gram, renew or gram.counts[MEMBERS] == 0)
    members = gram.members[: gram.counts[MEMBERS]]
    size, scratch = len(members), gram.scratch
    x, slope, kinks, step = scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3, :size]
    for a, j in enumerate(members):
        ridge = ridge_of(problem.penalty, strength, j)
        if ridge != gram.ridge[a]:
            gram.ridge[a], gram.counts[ACTIVE] = ridge, 0
        x[a], kinks[a] = point.beta[j], strength.l1 * problem.penalty.weights[j]
        slope[a] = point.gradient[j] + ridge * x[a]
    for a, j in enumerate(members):
        if point.target[j] != x[a]:
            _move(gram, a, point.target[j], x, slope)
    for _ in range(10 * size + 10):
        if _solve_support(gram, kinks, x, slope, step) and not _sweep(gram, kinks, slack, x, slope):
            break
    for j in working:
        point.target[j] = x[gram.slots[j]] if gram.slots[j] >= 0 else 0.0


@loop
def is_worn(gram: Gram, rate: float, shortfall: float, working: int, rows: int) -> bool:
    """Whether a new Hessian costs less than the steps that this one has wasted and is about to.

    A step multiplies the residual by `rate`, and the residual is `shortfall` times the tolerance.
    """
    size = gram.counts[MEMBERS]
    price = size * (1 + size / 24 + size * size / (24 * rows)) / working  # in passes over the working set
    return bool(rate > 0.25 or gram.counts[DEBT] + int(math.log(shortfall) / -math.log(rate + 1e-300)) > price)
