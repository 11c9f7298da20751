"""Newton's system on the group lasso's non-zero groups, by preconditioned conjugate gradients.

A non-zero group has the radius |x_g| and the radial direction u = x_g / |x_g|. The penalty's Hessian there is

    M = c (I - u uᵀ),  where the bend c is τ / |x_g|

M changes at every step, so a Cholesky factor of H + M is soon out of date, but it stays a good preconditioner. Where H
is not formed, its products come from A in single precision, since the step need not be exact, and the preconditioner is
M plus each group's mean curvature h.
"""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt
from pathwise.solvers.kernels.groups import inner
from pathwise.solvers.kernels.linalg import factor, solve, times_row_products
from pathwise.solvers.kernels.losses import whiten
from pathwise.solvers.kernels.state import ACTIVE, Gram, Iterate, Problem, Singles
from pathwise.solvers.kernels.vectors import add, assign, clear, combine, dot

X, GRADIENT, SUBGRADIENT, RADIAL, RIDGE, DIRECTION, CHANGE, PRODUCT, RESIDUAL, PRECONDITIONED = range(10)
THRESHOLD, CURVATURE, RADIUS, BEND = range(4)
# A share of h that keeps the system definite when more groups are non-zero than H has dimensions. The step then runs
# far along a null direction, until a group reaches zero.
_DAMPING = 1e-9
_LANES = 16  # single-precision numbers in a cache line


class Model(NamedTuple):
    """The quadratic model among some whole groups. A slot is a feature's place among them."""

    hessian: Floats  # if it is formed
    columns: Singles  # otherwise Aᵀ, one row per slot
    slots: Indices  # 0, 1, 2 and so on
    bounds: Indices  # group g has the slots bounds[g]:bounds[g + 1]
    by_slot: Floats  # ten vectors, X to PRECONDITIONED. GRADIENT is that of the model's smooth part at X
    by_group: Floats  # groups by (τ, h, radius, c)
    budget: Indices  # an array of one: the products with `columns` left before forming H would have cost less


@jitable
def model_of(problem: Problem, members: Indices, l1: float, iterate: Iterate, gram: Gram, formed: bool) -> Model:
    """The model at x = β. The Gram has the Hessian of the `members` if that is `formed`, and else only its root."""
    penalty, size, n = problem.penalty, len(members), len(iterate.eta)
    columns = np.empty((0 if formed else size, (n + _LANES - 1) // _LANES * _LANES), np.float32)
    by_slot, by_group, whitened = np.zeros((10, size)), np.zeros((size, 4)), np.zeros(columns.shape[1])
    bounds, groups, width = np.empty(size + 1, np.intp), 0, 1
    for a, j in enumerate(members):
        if penalty.group_sizes[j]:
            bounds[groups], by_group[groups, THRESHOLD], width = a, l1 * penalty.factors[j], penalty.group_sizes[j]
            groups += 1
        ridge = by_slot[RIDGE, a] = penalty.fixed_ridge[j]
        by_slot[X, a], by_slot[GRADIENT, a] = iterate.beta[j], iterate.gradient[j] + ridge * iterate.beta[j]
        if not formed:
            column = columns[a]
            whiten(gram.root, problem.Z[j], 0, whitened[:n])
            for i in range(len(column)):
                column[i] = whitened[i]
        curvature = gram.hessian[a, a] if formed else dot(whitened, whitened)
        by_group[groups - 1, CURVATURE] += (curvature + ridge + 1e-30) / width
    bounds[groups] = size
    budget = np.empty(1, np.intp)
    budget[0] = 20 + size * (n + size) // (4 * n)
    return Model(gram.hessian, columns, np.arange(size), bounds[: groups + 1], by_slot, by_group, budget)


@jitable_no_nrt
def times_hessian(model: Model, v: Floats, out: Floats) -> None:
    """out = H v, with the fixed ridge."""
    if len(model.columns):
        times_row_products(model.columns, v, out)
        model.budget[0] -= 1
    else:
        combine(model.hessian, model.slots, v, 0, out)
    ridge = model.by_slot[RIDGE]
    for a in range(len(v)):
        out[a] += ridge[a] * v[a]


@jitable_no_nrt
def _times_system(model: Model, v: Floats, out: Floats) -> None:
    """out = (H + M) v on the non-zero groups, and 0 on the others."""
    times_hessian(model, v, out)
    radial = model.by_slot[RADIAL]
    for g in range(len(model.bounds) - 1):
        start, stop, bend = model.bounds[g], model.bounds[g + 1], model.by_group[g, BEND]
        outward, active = inner(v, radial, start, stop), model.by_group[g, RADIUS] > 0
        diagonal = bend + _DAMPING * model.by_group[g, CURVATURE]
        for a in range(start, stop):
            out[a] = out[a] + diagonal * v[a] - bend * outward * radial[a] if active else 0.0


@jitable_no_nrt
def _update_factor(model: Model, gram: Gram) -> bool:
    """Factor H + M on the non-zero groups, unless the Gram has an earlier factor for just those. Whether it did."""
    size, kept, H, radial = 0, True, gram.hessian, model.by_slot[RADIAL]
    for g in range(len(model.bounds) - 1):
        for a in range(model.bounds[g], model.bounds[g + 1] if model.by_group[g, RADIUS] else 0):
            kept = kept and gram.active[size] == a
            gram.active[size] = a
            size += 1
    if kept and size == gram.counts[ACTIVE]:
        return False
    # `factor` reads the lower triangle, so M goes there for the time being, while the upper one keeps H.
    for restore in range(2):
        for g in range(len(model.bounds) - 1):
            bend, damping = 0.0 if restore else model.by_group[g, BEND], _DAMPING * model.by_group[g, CURVATURE]
            for a in range(model.bounds[g], model.bounds[g + 1]):
                gram.ridge[a] = model.by_slot[RIDGE, a] + damping + bend * (1 - radial[a] ** 2)
                for b in range(model.bounds[g], a):
                    H[a, b] = H[b, a] - bend * radial[a] * radial[b]
        if not restore:
            factor(H, gram.active[:size], gram.ridge, gram.factor)
    gram.counts[ACTIVE] = size
    return True


@jitable_no_nrt
def _precondition(model: Model, gram: Gram, v: Floats, out: Floats) -> None:
    """out is near (H + M)⁻¹ v, for a v that is 0 outside the non-zero groups."""
    if not len(model.columns):
        packed = gram.scratch[0, : gram.counts[ACTIVE]]
        for i in range(len(packed)):
            packed[i] = v[gram.active[i]]
        solve(gram.factor, packed)
        clear(out)
        for i in range(len(packed)):
            out[gram.active[i]] = packed[i]
        return
    radial = model.by_slot[RADIAL]
    for g in range(len(model.bounds) - 1):
        start, stop, curvature = model.bounds[g], model.bounds[g + 1], model.by_group[g, CURVATURE]
        across = 1 / (curvature + model.by_group[g, BEND])
        outward = inner(v, radial, start, stop) * (1 / curvature - across)
        for a in range(start, stop):
            out[a] = across * v[a] + outward * radial[a]


@jitable_no_nrt
def newton_direction(model: Model, gram: Gram, accuracy: float) -> bool:
    """DIRECTION = -(H + M)⁻¹ SUBGRADIENT on the non-zero groups, with that relative residual if the budget allows.

    Returns whether it came from a new factor.
    """
    direction, residual, preconditioned = (
        model.by_slot[DIRECTION],
        model.by_slot[RESIDUAL],
        model.by_slot[PRECONDITIONED],
    )
    conjugate, product, formed = model.by_slot[CHANGE], model.by_slot[PRODUCT], not len(model.columns)
    for g in range(len(model.bounds) - 1):
        for a in range(model.bounds[g], model.bounds[g + 1]):
            residual[a] = -model.by_slot[SUBGRADIENT, a] if model.by_group[g, RADIUS] else 0.0
    exact, enough = formed and _update_factor(model, gram), accuracy**2 * dot(residual, residual)
    _precondition(model, gram, residual, conjugate)
    assign(direction, 1.0, conjugate)
    if exact:
        return True
    agreement = dot(residual, conjugate)
    # A new factor costs about as much as this many iterations with the old one.
    for done in range(2 + len(direction) // 100 if formed else max(model.budget[0], 1)):
        _times_system(model, conjugate, product)
        curvature = dot(conjugate, product)
        if not curvature > 0:
            break
        if done == 0:
            clear(direction)
        add(direction, agreement / curvature, conjugate)
        add(residual, -agreement / curvature, product)
        if dot(residual, residual) <= enough:
            return False
        _precondition(model, gram, residual, preconditioned)
        earlier, agreement = agreement, dot(residual, preconditioned)
        assign(conjugate, agreement / earlier, conjugate)
        add(conjugate, 1.0, preconditioned)
    gram.counts[ACTIVE] = 0
    return False
