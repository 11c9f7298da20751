"""The exact proximal operator of total variation along chains, by dynamic programming (Johnson, 2013)."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.kernels.compiler import inlined, kernel, loop, part
from pathwise.solvers.kernels.state import Penalty


@inlined
def joins_previous(penalty: Penalty, j: int) -> bool:
    """Whether feature j continues the chain of feature j - 1. Neighbours are listed in rising order."""
    first = penalty.offsets[j]
    return bool(first < penalty.offsets[j + 1] and penalty.neighbours[first] < j)


@loop
def _denoise(v: Floats, weight: float, scratch: Floats, out: Floats) -> None:
    """Minimise |out - v|²/2 + weight * sum |out[i + 1] - out[i]|.

    The derivative of the best cost so far, as a function of the latest value, is piecewise linear and rises. Each
    step clips it to ±weight and adds the next term. `knots` holds where it bends and `bends` by how much. The two
    clipping points then bound a value given its successor.
    """
    knots, bends, lows, highs = scratch[0], scratch[1], scratch[2], scratch[3]
    size = len(v)
    left = right = size  # the knots in use are left..right - 1
    for i in range(size):
        outer = weight if i else 0.0
        level = -weight if i < size - 1 else 0.0
        slope, offset = 1.0, -outer - v[i]
        while left < right and slope * knots[left] + offset < level:
            slope, offset = slope + bends[left], offset - bends[left] * knots[left]
            left += 1
        lows[i], low_slope = (level - offset) / slope, slope
        slope, offset = 1.0, outer - v[i]
        while left < right and slope * knots[right - 1] + offset > weight:
            right -= 1
            slope, offset = slope - bends[right], offset + bends[right] * knots[right]
        highs[i] = (weight - offset) / slope
        left -= 1
        knots[left], bends[left], knots[right], bends[right] = lows[i], low_slope, highs[i], -slope
        right += 1
    # Each segment's value is taken again from its own sum, which a large weight has not rounded away.
    value, stop, total = lows[size - 1], size, 0.0
    for i in range(size - 1, -1, -1):
        total += v[i]
        previous = min(max(value, lows[i - 1]), highs[i - 1]) if i else value
        if i == 0 or previous != value:
            pull = 0.0 if i == 0 else weight if previous > value else -weight
            for k in range(i, stop):
                out[k] = (total + pull) / (stop - i)
            value, stop, total = previous, i, -pull


@part
def fuse(penalty: Penalty, v: Floats, weight: float, out: Floats) -> None:
    """The operator on every chain. Neighbours in a segment come out exactly equal."""
    scratch = np.empty((4, 2 * len(v) + 1))
    start = 0
    for j in range(1, len(v) + 1):
        if j == len(v) or not joins_previous(penalty, j):
            _denoise(v[start:j], weight, scratch, out[start:j])
            start = j


@kernel
def fused(penalty: Penalty, v: Floats, weight: float) -> Floats:
    out = np.empty(len(v))
    fuse(penalty, v, weight, out)
    return out
