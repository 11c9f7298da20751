"""Least angle regression (Efron, Hastie, Johnstone and Tibshirani, 2004), by Cholesky updates.

Between knots, the active features keep correlations Z (y - η) of size n λ, and their coefficients move along (Z Zᵀ)⁻¹
signs as λ falls. A knot is where another feature's correlation reaches that size or, for the lasso, where a coefficient
reaches zero.
"""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable_no_nrt, kernel
from pathwise.solvers.kernels.linalg import extend, remove, solve
from pathwise.solvers.kernels.vectors import add, assign, clear, correlate

_TIE = 1e-13  # events this close, relative to the first λ, are simultaneous
_INACTIVE, _ACTIVE, _DEPENDENT = range(3)


@jitable_no_nrt
def _entry_distance(lam: float, correlation: float, rate: float) -> float:
    """How far λ falls before it meets a correlation c that falls at `rate`: the least (λ ∓ c) / (1 ∓ rate)."""
    soonest = np.inf
    for side in (1.0, -1.0):
        if 1 - side * rate > 1e-10:
            soonest = min(soonest, max(lam - side * correlation, 0.0) / (1 - side * rate))
    return soonest


@kernel
def trace_knots(Z: Floats, y: Floats, with_drops: bool, max_knots: int) -> tuple[Floats, Indices, Indices, Floats]:
    """At each knot: λ, the feature that enters (j) or leaves (-1 - j), and the active features with their values.

    Simultaneous events are taken one at a time, the lowest feature first. That is Murty's rule, which cannot cycle,
    and it gives the first of duplicated columns the coefficient.
    """
    p, n = Z.shape
    capacity, all_features = min(p, n - 1) + 1, np.arange(p)
    lambdas, actions = np.empty(max_knots), np.empty(max_knots, np.intp)
    features, values = np.zeros((max_knots, capacity), np.intp), np.zeros((max_knots, capacity))
    products, L = np.empty((capacity, p)), np.empty((capacity, capacity))  # of each active feature with all
    active = np.empty(capacity, np.intp)
    signs, beta, direction = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    initial, correlations, rates, distances = np.zeros(p), np.empty(p), np.empty(p), np.empty(p)
    status = np.zeros(p, np.intp)
    correlate(Z, all_features, y, 0, initial)
    lam = 0.0
    for j in range(p):
        lam = max(lam, abs(initial[j]))
    tie, size, count = _TIE * lam, 0, 0
    while count < max_knots:
        assign(correlations, 1.0, initial)  # from scratch at each knot, so that errors do not add up
        assign(direction[:size], 1.0, signs)
        solve(L, direction[:size])
        clear(rates)
        for i in range(size):
            add(correlations, -beta[i], products[i])
            add(rates, direction[i], products[i])
        for j in range(p):
            may_enter = status[j] == _INACTIVE and size < capacity - 1
            distances[j] = _entry_distance(lam, correlations[j], rates[j]) if may_enter else np.inf
        for i in range(size):
            if with_drops and signs[i] * direction[i] < -1e-13 / n:
                distances[active[i]] = max(-beta[i] / direction[i], 0.0)
        fall, j = np.inf, 0
        for other in range(p):
            if distances[other] < fall - tie:
                fall, j = distances[other], other
        ended = not fall < lam - 100 * tie
        if not ended and status[j] == _INACTIVE:
            clear(products[size])
            correlate(Z, all_features, Z[j], 0, products[size])
            active[size] = j
            for i in range(size + 1):
                L[size, i] = products[size, active[i]]
            if not extend(L, size):
                status[j] = _DEPENDENT
                continue
        fall = lam if ended else fall
        add(beta[:size], fall, direction)
        lam -= fall
        leaves = not ended and status[j] == _ACTIVE
        lambdas[count], actions[count] = lam / n, -1 - j if leaves else j
        for i in range(size):
            gone = (leaves and active[i] == j) or (with_drops and signs[i] * beta[i] < 0)
            features[count, i], values[count, i] = active[i], 0.0 if gone else beta[i]
        count += 1
        if ended:
            break
        if not leaves:
            signs[size], beta[size], status[j] = np.sign(correlations[j] - fall * rates[j]), 0.0, _ACTIVE
            size += 1
            continue
        position = 0
        while active[position] != j:
            position += 1
        remove(L, size, position)
        size -= 1
        for i in range(position, size):
            active[i], signs[i], beta[i] = active[i + 1], signs[i + 1], beta[i + 1]
            assign(products[i], 1.0, products[i + 1])
        for other in range(p):
            if other == j or status[other] == _DEPENDENT:
                status[other] = _INACTIVE
    return lambdas[:count], actions[: count - 1], features[:count], values[:count]
