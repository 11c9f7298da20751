"""The inner solver for the group lasso. It moves x towards the minimum of the quadratic model

    g·(x - β) + (x - β)ᵀ H (x - β)/2 + Σ τ |x_g|₂

over the members: the groups that are non-zero or violate their KKT condition. Groups enter by a step along their
gradient, and Newton's method (`group_system`) then runs on the non-zero ones, where the penalty is smooth.

Tall data use the Gram's kept Hessian. Other data first try without forming it, for as long as that is cheaper.
"""

import numpy as np

from pathwise.arrays import Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt
from pathwise.solvers.kernels.group_system import (
    BEND,
    CHANGE,
    CURVATURE,
    DIRECTION,
    GRADIENT,
    PRODUCT,
    RADIAL,
    RADIUS,
    SUBGRADIENT,
    THRESHOLD,
    Model,
    X,
    model_of,
    newton_direction,
    times_hessian,
)
from pathwise.solvers.kernels.groups import inner, norm
from pathwise.solvers.kernels.lasso import add_members
from pathwise.solvers.kernels.state import ACTIVE, MEMBERS, Gram, Iterate, Problem
from pathwise.solvers.kernels.vectors import add, dot

_FORCING = 0.01  # the model is only near the loss, so its KKT residual need not fall by more
_MOST_BEND = 1e6  # times the loss's curvature, which rounding would lose beside more
_TRIALS = 30


@jitable_no_nrt
def _linearise(model: Model) -> tuple[float, float]:
    """Describe the penalty at x, and return the KKT residuals of the non-zero and of the zero groups."""
    x, gradient, radial = model.by_slot[X], model.by_slot[GRADIENT], model.by_slot[RADIAL]
    subgradient, inside, outside = model.by_slot[SUBGRADIENT], 0.0, 0.0
    for g in range(len(model.bounds) - 1):
        start, stop, group = model.bounds[g], model.bounds[g + 1], model.by_group[g]
        radius = group[RADIUS] = norm(x, start, stop)
        if radius == 0:
            steepness = norm(gradient, start, stop)
            excess = max(steepness - group[THRESHOLD], 0.0)
            for a in range(start, stop):
                radial[a], subgradient[a] = 0.0, gradient[a] * excess / (steepness + 1e-300)
            outside = max(outside, excess)
            continue
        group[BEND] = min(group[THRESHOLD] / radius, _MOST_BEND * group[CURVATURE])
        for a in range(start, stop):
            radial[a] = x[a] / radius
            subgradient[a] = gradient[a] + group[THRESHOLD] * radial[a]
        inside = max(inside, norm(subgradient, start, stop))
    return inside, outside


@jitable_no_nrt
def _move(model: Model, length: float) -> None:
    """Add `length` times CHANGE to x, given its PRODUCT with the Hessian."""
    add(model.by_slot[X], length, model.by_slot[CHANGE])
    add(model.by_slot[GRADIENT], length, model.by_slot[PRODUCT])


@jitable_no_nrt
def _enter(model: Model, slack: float) -> None:
    """Move the zero groups that violate their KKT condition down their subgradients, to the minimum on that line."""
    subgradient, change, product = model.by_slot[SUBGRADIENT], model.by_slot[CHANGE], model.by_slot[PRODUCT]
    for g in range(len(model.bounds) - 1):
        start, stop, group = model.bounds[g], model.bounds[g + 1], model.by_group[g]
        enters = group[RADIUS] == 0 and norm(subgradient, start, stop) > slack
        for a in range(start, stop):
            change[a] = -subgradient[a] / group[CURVATURE] if enters else 0.0
    times_hessian(model, change, product)
    _move(model, min(-dot(change, subgradient) / (abs(dot(change, product)) + 1e-300), 1.0))


@jitable_no_nrt
def _try_step(model: Model, length: float, leaving: int) -> bool:
    """Take that much of Newton's step δ, and the group `leaving` to zero, if that lowers the model.

    The step follows the curve prox(x + τu/h + length (δ + Mδ/h)), with the proximal step 1/h. It starts along δ, turns
    a small group to face its gradient, and stops a shrinking one at zero.
    """
    x, direction, radial = model.by_slot[X], model.by_slot[DIRECTION], model.by_slot[RADIAL]
    change, product, rise = model.by_slot[CHANGE], model.by_slot[PRODUCT], 0.0
    for g in range(len(model.bounds) - 1):
        start, stop, group = model.bounds[g], model.bounds[g + 1], model.by_group[g]
        outward, reach = inner(direction, radial, start, stop), group[THRESHOLD] / group[CURVATURE]
        for a in range(start, stop):
            turn = (direction[a] - outward * radial[a]) * group[BEND] / group[CURVATURE]
            change[a] = x[a] + reach * radial[a] + length * (direction[a] + turn)
        before = norm(change, start, stop)
        after = 0.0 if g == leaving else max(before - reach, 0.0)
        for a in range(start, stop):
            change[a] = change[a] * (after / (before + 1e-300)) - x[a]
        # The difference of the two radii, in a form that does not cancel.
        squares = 2 * inner(x, change, start, stop) + inner(change, change, start, stop)
        rise += group[THRESHOLD] * squares / (group[RADIUS] + after + 1e-300)
    times_hessian(model, change, product)
    if not rise + dot(change, model.by_slot[GRADIENT]) + dot(change, product) / 2 < 0:
        return False
    _move(model, 1.0)
    return True


@jitable_no_nrt
def _search(model: Model) -> float:
    """Try the whole of Newton's step, then the part that takes a first group to zero, then halves. Returns the part."""
    direction, radial = model.by_slot[DIRECTION], model.by_slot[RADIAL]
    crossing, first = 1.0, -1
    for g in range(len(model.bounds) - 1):
        inward, group = -inner(direction, radial, model.bounds[g], model.bounds[g + 1]), model.by_group[g]
        if group[THRESHOLD] > 0 and group[RADIUS] < crossing * inward:
            crossing, first = group[RADIUS] / inward, g
    length, leaving = 1.0, -1
    for trial in range(_TRIALS):
        if _try_step(model, length, leaving):
            return length
        length, leaving = (crossing, first) if trial == 0 and first >= 0 else (length / 2, -1)
    return 0.0


@jitable
def _choose_members(problem: Problem, working: Indices, l1: float, iterate: Iterate) -> Indices:
    """The features of the groups that are non-zero or have |g| > τ."""
    chosen, count = np.empty(len(working), np.intp), 0
    for j in working:
        stop = j + problem.penalty.group_sizes[j]
        if norm(iterate.beta, j, stop) > 0 or norm(iterate.gradient, j, stop) > l1 * problem.penalty.factors[j]:
            for k in range(j, stop):
                chosen[count] = k
                count += 1
    return chosen[:count]


@jitable
def group_step(
    problem: Problem, working: Indices, l1: float, tolerance: float, iterate: Iterate, gram: Gram, refresh: bool
) -> None:
    """Move `iterate.proposal` from its present value towards the minimum of the quadratic model plus the penalty."""
    rows, refresh = len(iterate.eta), refresh or gram.counts[MEMBERS] == 0
    # On very tall data, adding a member later costs a pass over the data, so add more now.
    chosen = _choose_members(problem, working, l1 / 2 if refresh and rows > 10 * len(working) else l1, iterate)
    rootless = problem.loss.risk_sets.departures.size > 0  # entry times leave no cheap square root of the Hessian
    formed, target = rootless or not refresh or rows > 2 * len(working), 0.0
    while len(chosen):
        add_members(problem, chosen if formed else chosen[:0], -1.0, iterate, gram, refresh)
        members = gram.members[: gram.counts[MEMBERS]] if formed else chosen
        model, settled = model_of(problem, members, l1, iterate, gram, formed), True
        x, change = model.by_slot[X], model.by_slot[CHANGE]
        for a, j in enumerate(members):
            change[a] = iterate.proposal[j] - x[a]
        if dot(change, change):
            times_hessian(model, change, model.by_slot[PRODUCT])
            _move(model, 1.0)
        for _ in range(10 * len(members) + 50):
            inside, outside = _linearise(model)
            target = target or max(tolerance / 2, _FORCING * max(inside, outside))
            if max(inside, outside) <= target or model.budget[0] < 0:
                break
            # After a group has left, the others settle before any enters. Otherwise it could come and go for ever.
            if outside > target and (settled or inside <= target):
                _enter(model, target)
                inside = max(_linearise(model)[0], target)
            exact = newton_direction(model, gram, target / inside / 2)
            length = _search(model)
            if length == 0 and exact:
                break
            if length == 0:  # try again with a new factor, and form the Hessian if need be
                gram.counts[ACTIVE], model.budget[0] = 0, 0 if formed else -1
            settled = length == 1
        for a, j in enumerate(members):
            iterate.proposal[j] = x[a]
        if model.budget[0] >= 0:
            break
        formed = True
