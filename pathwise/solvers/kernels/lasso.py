"""The inner solver for the lasso, the elastic net and ridge. It finds the x that minimises the quadratic model

    g·(x - β) + (x - β)ᵀ H (x - β)/2 + l1 |x|₁ + l2 |x|²/2

Coordinate descent (Friedman, Hastie and Tibshirani, 2010) brings features into the support, and a Cholesky solve finds
the exact minimum on it. H is formed only among the Gram's members: the features that are non-zero or violate their KKT
condition. It is reused for as long as the extra steps that this takes cost less than forming it again.
"""

import math

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable_no_nrt
from pathwise.solvers.kernels.linalg import extend, factor, load, remove, solve
from pathwise.solvers.kernels.losses import fill_hessian, hessian_root, rough_products
from pathwise.solvers.kernels.penalties import ridge_at
from pathwise.solvers.kernels.state import ACTIVE, MEMBERS, SINGLE, STALE_STEPS, Gram, Iterate, Loss, Problem, Strength
from pathwise.solvers.kernels.vectors import add, clear, soft_threshold


@jitable_no_nrt
def add_members(problem: Problem, working: Indices, l1: float, iterate: Iterate, gram: Gram, refresh: bool) -> None:
    """Make a member of every feature that is non-zero or has |g| > l1, and give it its row of the Hessian.

    A negative l1 admits every penalised feature.
    """
    Z, members, slots, factors = problem.Z, gram.members, gram.slots, problem.penalty.factors
    known = gram.counts[MEMBERS]
    if refresh:
        for a in range(known):
            slots[members[a]] = -1
        known = gram.counts[ACTIVE] = gram.counts[STALE_STEPS] = 0
    size = known
    # On tall data, adding members costs a pass over the data, so those that are near follow the first.
    for share in (1.0, 0.5):
        for j in working:
            if slots[j] < 0 and (iterate.beta[j] != 0 or abs(iterate.gradient[j]) > share * l1 * factors[j]):
                members[size], slots[j] = j, size
                size += 1
        if size == known or Z.shape[1] <= 10 * len(working):
            break
    gram.counts[MEMBERS] = size
    if refresh:
        hessian_root(problem.loss, iterate.eta, iterate.leverage, gram.root, False)
    if size > known == 0 and gram.counts[SINGLE]:
        rough_products(Z, members[:size], gram.root, gram.hessian)
    elif size > known:
        fill_hessian(problem.loss, Z, members[:size], gram.root, known, gram.hessian)


@jitable_no_nrt
def _set_coordinate(gram: Gram, a: int, value: float, x: Floats, gradient: Floats) -> None:
    """Set x[a] to `value`, and update the gradient of the model's smooth part."""
    add(gradient, value - x[a], gram.hessian[a])
    gradient[a] += (value - x[a]) * gram.ridge[a]
    x[a] = value


@jitable_no_nrt
def _descend_zeros(gram: Gram, thresholds: Floats, slack: float, x: Floats, gradient: Floats) -> bool:
    """One cycle of x[a] = -soft_threshold(gradient[a], l1) / (H[a, a] + l2) over the zeros; whether any changed."""
    entered = False
    for a in range(len(x)):
        if x[a] == 0 and abs(gradient[a]) > thresholds[a] + slack:
            curvature = gram.hessian[a, a] + gram.ridge[a] + 1e-30
            _set_coordinate(gram, a, -soft_threshold(gradient[a], thresholds[a]) / curvature, x, gradient)
            entered = True
    return entered


@jitable_no_nrt
def _update_factor(gram: Gram, x: Floats) -> int:
    """Update the Cholesky factor to cover the support of x, and return its size."""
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


@jitable_no_nrt
def _solve_support(gram: Gram, thresholds: Floats, x: Floats, gradient: Floats, step: Floats) -> bool:
    """Step by -(H + l2 I)⁻¹ (gradient + l1 sign(x)) on the support, up to the first zero; whether the step was whole.

    Dependent features have a tiny pivot, so the step runs far along their null direction until one of them reaches
    zero.
    """
    active = gram.active[: _update_factor(gram, x)]
    for i, a in enumerate(active):
        step[i] = -gradient[a] - math.copysign(thresholds[a], x[a])
    solve(gram.factor, step[: len(active)])
    length, leaving = 1.0, -1
    for i, a in enumerate(active):
        if thresholds[a] > 0 and x[a] * step[i] < 0 and abs(x[a]) < length * abs(step[i]):
            length, leaving = -x[a] / step[i], a
    for i, a in enumerate(active):
        _set_coordinate(gram, a, 0.0 if a == leaving else x[a] + length * step[i], x, gradient)
    return leaving < 0


@jitable_no_nrt
def lasso_step(
    problem: Problem, working: Indices, strength: Strength, slack: float, iterate: Iterate, gram: Gram, refresh: bool
) -> None:
    """Move `iterate.proposal` from its present value to the minimum of the quadratic model plus the penalty."""
    add_members(problem, working, strength.l1, iterate, gram, refresh or gram.counts[MEMBERS] == 0)
    members = gram.members[: gram.counts[MEMBERS]]
    size, scratch = len(members), gram.scratch
    x, gradient, thresholds, step = scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3, :size]
    for a, j in enumerate(members):
        ridge = ridge_at(problem.penalty, strength, j)
        if ridge != gram.ridge[a]:
            gram.ridge[a], gram.counts[ACTIVE] = ridge, 0
        x[a], thresholds[a] = iterate.beta[j], strength.l1 * problem.penalty.factors[j]
        gradient[a] = iterate.gradient[j] + ridge * x[a]
    for a, j in enumerate(members):
        if iterate.proposal[j] != x[a]:
            _set_coordinate(gram, a, iterate.proposal[j], x, gradient)
    for _ in range(10 * size + 10):
        whole_step = _solve_support(gram, thresholds, x, gradient, step)
        if whole_step and not _descend_zeros(gram, thresholds, slack, x, gradient):
            break
    for j in working:
        iterate.proposal[j] = x[gram.slots[j]] if gram.slots[j] >= 0 else 0.0


@jitable_no_nrt
def hessian_is_stale(gram: Gram, rate: float, shortfall: float, working: int, loss: Loss) -> bool:
    """Whether forming the Hessian again costs less than the extra steps that this one has taken and is about to take.

    A step multiplies the KKT residual by `rate`, and the residual is `shortfall` times the tolerance, so log(shortfall)
    / -log(rate) steps remain.
    """
    size, rows = gram.counts[MEMBERS], len(loss.y)
    per_column = 10 if loss.risk_sets.departures.size else 1  # under entry times, each takes four running sums
    cost = size * (per_column + size / 24 + size * size / (24 * rows)) / working  # in passes over the working set
    return bool(rate > 0.25 or gram.counts[STALE_STEPS] + int(math.log(shortfall) / -math.log(rate + 1e-300)) > cost)
