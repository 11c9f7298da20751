"""Least angle regression (Efron, Hastie, Johnstone and Tibshirani, 2004), by Cholesky updates."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.cholesky import extend, remove, solve
from pathwise.solvers.kernels.compiler import kernel, loop
from pathwise.solvers.kernels.vectors import add, assign, clear, correlate

_TIE = 1e-13  # events this close, relative to the first λ, are simultaneous
_INACTIVE, _ACTIVE, _DEPENDENT = range(3)


@loop
def _entry(level: float, correlation: float, rate: float) -> float:
    """How far λ falls before a feature's correlation, which falls at `rate`, catches up with it."""
    soonest = np.inf
    for side in (1.0, -1.0):
        if 1 - side * rate > 1e-10:
            soonest = min(soonest, max(level - side * correlation, 0.0) / (1 - side * rate))
    return soonest


@kernel
def trace_knots(Z: Floats, y: Floats, with_drops: bool, most: int) -> tuple[Floats, Indices, Indices, Floats]:
    """Up to `most` knots: λ, the feature that enters (j) or leaves (-1 - j), and the active features with their values.

    Simultaneous events are taken one at a time, the lowest feature first. That is Murty's rule, which cannot cycle,
    and it gives the first of duplicated columns the coefficient.
    """
    p, n = Z.shape
    room, everyone = min(p, n - 1) + 1, np.arange(p)
    levels, actions = np.empty(most), np.empty(most, np.intp)
    features, values = np.zeros((most, room), np.intp), np.zeros((most, room))
    products, L = np.empty((room, p)), np.empty((room, room))  # of each active feature with all
    active, signs, beta, direction = np.empty(room, np.intp), np.empty(room), np.empty(room), np.empty(room)
    initial, correlations, rates, times, status = (
        np.zeros(p),
        np.empty(p),
        np.empty(p),
        np.empty(p),
        np.zeros(p, np.intp),
    )
    correlate(Z, everyone, y, 0, initial)
    level = 0.0
    for j in range(p):
        level = max(level, abs(initial[j]))
    tie, size, count = _TIE * level, 0, 0
    while count < most:
        assign(correlations, 1.0, initial)  # from scratch at each knot, so that errors do not add up
        assign(direction[:size], 1.0, signs)
        solve(L, direction[:size])
        clear(rates)
        for i in range(size):
            add(correlations, -beta[i], products[i])
            add(rates, direction[i], products[i])
        for j in range(p):
            free = status[j] == _INACTIVE and size < room - 1
            times[j] = _entry(level, correlations[j], rates[j]) if free else np.inf
        for i in range(size):
            if with_drops and signs[i] * direction[i] < -1e-13 / n:
                times[active[i]] = max(-beta[i] / direction[i], 0.0)
        fall, j = np.inf, 0
        for other in range(p):
            if times[other] < fall - tie:
                fall, j = times[other], other
        ended = not fall < level - 100 * tie
        if not ended and status[j] == _INACTIVE:
            clear(products[size])
            correlate(Z, everyone, Z[j], 0, products[size])
            active[size] = j
            for i in range(size + 1):
                L[size, i] = products[size, active[i]]
            if not extend(L, size):
                status[j] = _DEPENDENT
                continue
        fall = level if ended else fall
        add(beta[:size], fall, direction)
        level -= fall
        leaves = not ended and status[j] == _ACTIVE
        levels[count], actions[count] = level / n, -1 - j if leaves else j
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
    return levels[:count], actions[: count - 1], features[:count], values[:count]
