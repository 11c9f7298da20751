"""The exact proximal operator of the lasso with squared fusion, on a chain or any other graph."""

import math

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.kernels.active_set import ActiveSet, find_active_set, solve_penalty
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt
from pathwise.solvers.kernels.penalties import joins_previous, laplacian_at, ridge_at
from pathwise.solvers.kernels.state import Penalty, Strength

# A linear piece of a message has the _WIDTH that it had at step _STAMP. Its row of the table is _ENTRY + step.
_WIDTH, _STAMP, _ENTRY = range(3)
_SLOPE, _GROWTH, _POWER = range(3)
_GUESSES = 12
_CHAIN_GUESSES = 1


@jitable
def _piece_table(size: int, ridge: float) -> Floats:
    """A piece's slope and growth in width, by age: first for the line that a chain starts with, then for added pieces.

    Widths grow geometrically in the limit. That factor (_POWER) is kept apart from the rest, which stays bounded.
    """
    table = np.empty((2 * size, 3))
    rate = 1 + ridge / 2 + math.sqrt(ridge) * math.sqrt(1 + ridge / 4)
    for kind in range(2):
        slope, growth, power = float(kind), 1.0, 1.0
        for age in range(kind * size, (kind + 1) * size):
            table[age, _SLOPE], table[age, _GROWTH], table[age, _POWER] = slope, growth, power
            widening = 1 + slope + ridge
            slope, growth, power = (slope + ridge) / widening, growth * widening / rate, min(power * rate, 1e100)
    return table


@jitable_no_nrt
def _push(stack: Floats, top: int, width: float, stamp: int, entry: int) -> int:
    stack[top, _WIDTH], stack[top, _STAMP], stack[top, _ENTRY] = width, stamp, entry
    return top + 1


@jitable_no_nrt
def _move_pieces(
    table: Floats, step: int, distance: float, source: Floats, taken: int, sink: Floats, given: int
) -> tuple[float, int, int]:
    """Move `distance` worth of pieces from one stack to the other. Returns their rise and the stacks' new heights."""
    rise = 0.0
    while distance > 0:
        piece = source[taken - 1]
        entry = int(piece[_ENTRY])
        growth = table[entry + step, _GROWTH]
        width = piece[_WIDTH] * table[step - int(piece[_STAMP]), _POWER] * growth if taken > 1 else np.inf
        moved = min(width, distance)
        rise += moved * table[entry + step, _SLOPE]
        given = _push(sink, given, moved / growth, step, entry)
        taken = taken - 1 if width <= distance else _push(source, taken - 1, (width - moved) / growth, step, entry)
        distance -= moved
    return rise, taken, given


@jitable
def chain_signs(b: Floats, fusion: float, ridge: float, l1: float, signs: Floats) -> None:
    """The signs of the x that minimises  Σ (ridge x²/2 - b x + l1 |x|) + fusion |Dx|²/2  on one chain.

    This is dynamic programming in both directions, on the problem divided by `fusion`. The message from one side of an
    entry is the derivative of that side's least cost, an increasing piecewise-linear function of the entry. The entry
    is zero just when b, less both messages at zero, lies within ±l1.

    Moving one entry along adds a linear piece at zero and maps every piece in the same linear way, so a piece's slope
    and growth depend on its age alone and come from a table. The pieces are kept in two stacks, left and right of zero.
    """
    size, threshold = len(b), l1 / fusion
    table, left, right = _piece_table(size, ridge / fusion), np.empty((2 * size + 1, 3)), np.empty((2 * size + 1, 3))
    net = np.empty(size)
    for j in range(size):
        net[j] = b[j] / fusion
    for backwards in range(2):
        # The bottom of each stack is the starting line, which has no end.
        lefts, rights, message = _push(left, 0, 0.0, 0, 0), _push(right, 0, 0.0, 0, 0), 0.0
        for step in range(1, size):
            j = size - step if backwards else step - 1
            middle = message - b[j] / fusion
            below = min(max(threshold - middle, 0.0), 2 * threshold)
            if below > 0:
                lefts = _push(left, lefts, below, step, size - step)
            if below < 2 * threshold:
                rights = _push(right, rights, 2 * threshold - below, step, size - step)
            message, beyond = 0.0, abs(middle) - threshold
            if beyond > 0 and middle > 0:
                rise, lefts, rights = _move_pieces(table, step, beyond, left, lefts, right, rights)
                message = beyond - rise
            elif beyond > 0:
                rise, rights, lefts = _move_pieces(table, step, beyond, right, rights, left, lefts)
                message = rise - beyond
            net[j - 1 if backwards else j + 1] -= message
    for j in range(size):
        signs[j] = math.copysign(1.0, net[j]) if abs(net[j]) > threshold else 0.0


@jitable_no_nrt
def _revise_signs(
    penalty: Penalty, strength: Strength, b: Floats, x: Floats, start: int, stop: int, side: int, signs: Floats
) -> bool:
    """Set to zero the signs that x contradicts, and give a sign to each zero that violates its KKT condition.

    Only the sign `side` is added or removed, or both if it is 0. Returns whether anything changed.
    """
    changed = False
    for j in range(start, stop):
        threshold = strength.l1 * penalty.factors[j]
        if threshold == 0:
            continue
        if signs[j] == 0:
            net = b[j] - strength.fusion * laplacian_at(penalty, x, j)
            if abs(net) > threshold * (1 + 1e-12) and side * net >= 0:
                signs[j], changed = math.copysign(1.0, net), True
        elif signs[j] * x[j] < 0 and side * signs[j] >= 0:
            signs[j], changed = 0.0, True
    return changed


@jitable
def _exact_signs(
    penalty: Penalty, strength: Strength, b: Floats, damping: float, start: int, stop: int, signs: Floats
) -> None:
    """The exact signs on each chain within start:stop."""
    for j in range(start + 1, stop + 1):
        if j == stop or not joins_previous(penalty, j):
            ridge = damping + ridge_at(penalty, strength, start)
            chain_signs(b[start:j], strength.fusion, ridge, strength.l1, signs[start:j])
            start = j


@jitable
def prox_squared_fusion(
    penalty: Penalty, strength: Strength, v: Floats, step: float, active: ActiveSet, x: Floats
) -> None:
    """x = argmin |x - v|²/(2 step) + penalty(x), under squared fusion, by a primal-dual active set method.

    Guess the signs (first from x), solve M x = v/step - l1 * signs on their active set, and revise them until they
    hold. Revising both signs at once corrects a good guess quickly, but can cycle. Chains then get their exact signs.
    On other graphs the negative signs settle before a positive one changes: this is policy iteration on an M-matrix,
    which terminates.
    """
    signs, b, solution = np.empty(len(v)), np.empty(len(v)), np.empty(len(v))
    for j in range(len(v)):
        signs[j], b[j] = np.sign(x[j]), v[j] / step
    for block in range(len(penalty.block_bounds) - 1):
        start, stop = penalty.block_bounds[block], penalty.block_bounds[block + 1]
        exact = penalty.is_chain and strength.fusion > 0
        for done in range(_CHAIN_GUESSES + 1 if exact else _GUESSES + 20 * (stop - start)):
            if exact and done == _CHAIN_GUESSES:
                _exact_signs(penalty, strength, b, 1 / step, start, stop, signs)
            size = find_active_set(penalty, strength, 1 / step, signs, start, stop, active)
            for i, j in enumerate(active.starts[:size]):
                solution[i] = b[j] - strength.l1 * penalty.factors[j] * signs[j]
            solve_penalty(active, solution[:size])
            for j in range(start, stop):
                x[j] = solution[active.coordinate[j]] if active.coordinate[j] >= 0 else 0.0
            side = 0 if done < _GUESSES else -1
            if _revise_signs(penalty, strength, b, x, start, stop, side, signs):
                continue
            if side == 0 or not _revise_signs(penalty, strength, b, x, start, stop, -side, signs):
                break
