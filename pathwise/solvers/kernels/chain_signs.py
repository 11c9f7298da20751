"""The exact signs of the lasso with squared fusion along one chain, by dynamic programming.

Divided by the fusion strength, the problem is  sum (stiffness x²/2 - pull x + kink |x|) + |Dx|²/2.  An entry is zero
just when its pull, less the resistance of the chain on either side of it, stays within the kink.

The resistance is the derivative of one side's best cost: a rising, piecewise-linear function of the entry. Moving one
entry along adds a piece at zero and maps every piece in the same linear way, so a piece's slope and growth depend on
its age alone and come from a table. The pieces wait in two stacks, left and right of zero.
"""

import math

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.kernels.compiler import loop, part

_WIDTH, _STAMP, _ENTRY = range(3)  # of a piece: as it was at the step _STAMP; its table entry is _ENTRY + step
_SLOPE, _GROWTH, _POWER = range(3)


@part
def _ageing(size: int, stiffness: float) -> Floats:
    """By age, for the line that a chain starts with and then for a kink's piece.

    Widths grow geometrically in the end. That factor (_POWER) is kept apart from the rest, which stays bounded.
    """
    table = np.empty((2 * size, 3))
    rate = 1 + stiffness / 2 + math.sqrt(stiffness) * math.sqrt(1 + stiffness / 4)
    for kind in range(2):
        slope, growth, power = float(kind), 1.0, 1.0
        for age in range(kind * size, (kind + 1) * size):
            table[age, _SLOPE], table[age, _GROWTH], table[age, _POWER] = slope, growth, power
            stretch = 1 + slope + stiffness
            slope, growth, power = (slope + stiffness) / stretch, growth * stretch / rate, min(power * rate, 1e100)
    return table


@loop
def _put(stack: Floats, top: int, width: float, stamp: int, entry: int) -> int:
    stack[top, _WIDTH], stack[top, _STAMP], stack[top, _ENTRY] = width, stamp, entry
    return top + 1


@loop
def _walk(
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
        given = _put(sink, given, moved / growth, step, entry)
        taken = taken - 1 if width <= distance else _put(source, taken - 1, (width - moved) / growth, step, entry)
        distance -= moved
    return rise, taken, given


@part
def chain_signs(pull: Floats, fusion: float, ridge: float, l1: float, signs: Floats) -> None:
    size, kink = len(pull), l1 / fusion
    table, left, right = _ageing(size, ridge / fusion), np.empty((2 * size + 1, 3)), np.empty((2 * size + 1, 3))
    force = np.empty(size)
    for j in range(size):
        force[j] = pull[j] / fusion
    for backwards in range(2):
        # The bottom of each stack is the starting line, which has no end.
        lefts, rights, resistance = _put(left, 0, 0.0, 0, 0), _put(right, 0, 0.0, 0, 0), 0.0
        for step in range(1, size):
            j = size - step if backwards else step - 1
            middle = resistance - pull[j] / fusion
            below = min(max(kink - middle, 0.0), 2 * kink)
            if below > 0:
                lefts = _put(left, lefts, below, step, size - step)
            if below < 2 * kink:
                rights = _put(right, rights, 2 * kink - below, step, size - step)
            resistance, beyond = 0.0, abs(middle) - kink
            if beyond > 0 and middle > 0:
                rise, lefts, rights = _walk(table, step, beyond, left, lefts, right, rights)
                resistance = beyond - rise
            elif beyond > 0:
                rise, rights, lefts = _walk(table, step, beyond, right, rights, left, lefts)
                resistance = rise - beyond
            force[j - 1 if backwards else j + 1] -= resistance
    for j in range(size):
        signs[j] = math.copysign(1.0, force[j]) if abs(force[j]) > kink else 0.0
