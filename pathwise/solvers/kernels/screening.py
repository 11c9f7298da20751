"""Screening: guess the features that a few points of a path need, and then prove that they need no others.

The guess is like the strong rules (Tibshirani and others, 2012). The proof is the KKT condition |z·r| <= threshold for
every other feature z, where r = dL/dη. It changes smoothly along a path, so r = a r₀ + b r₁ + e with a small e, where
r₀ belongs to the last check and r₁ to the latest point. By the Cauchy-Schwarz inequality,

    |z·r| <= |a z·r₀ + b z·r₁| + |z| |e|

So one product with r₁ clears most features at every point, and a copy of Z in single bytes is exact enough for it, with
its rounding added to the bound. Only the features that the bound does not clear are checked in double precision.
"""

import math
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable_no_nrt, kernel
from pathwise.solvers.kernels.groups import spread_column_norms, spread_norms
from pathwise.solvers.kernels.history import CHECK_EVERY, EXTRAPOLATED, History, row_of
from pathwise.solvers.kernels.state import MEMBERS, Bytes, Gram, Penalty, Singles
from pathwise.solvers.kernels.vectors import assign, clear, dot, multiply

_NEAR = 0.9  # a feature whose |gradient| is expected to pass this share of its threshold joins the working set
_LANES = 32  # the coarse rows are padded to a multiple of this, so that no loop over them has a scalar tail

# By feature: the gradient at the latest point that passed the check, and its change per unit of λ; the largest
# |gradient| / threshold, as seen in a failed check or expected next; z·r₀ and z·r₁; what a byte stands for; |z|; the
# length of the coarse copy's error; and two for scratch.
GRADIENT, TREND, PRIORITY, AT_ANCHOR, AT_LATEST, UNIT, LENGTH, ERROR, EXPECTED, BOUND = range(10)


class Screen(NamedTuple):
    """A feature's threshold is λ times its factor, and in a group its |gradient| is the group's norm."""

    by_feature: Floats
    l1: Floats  # an array of one: the λ of the latest point that passed the check
    order: Indices  # the working set, then the other features
    coarse: Bytes
    rounded: Singles  # r₁, padded like the coarse rows
    grad_etas: Floats  # r at the points to check, by rows; then r₀
    mixes: Floats  # by point: a, b, |e|, and |a| |r₀| + |b| |r₁|
    gradients: Floats  # features by the points to check; only for those that need a check in double precision
    norms: Floats  # of those gradients, by group; the same array if there are no groups

    @classmethod
    def starting(cls, Z: Floats, gradient: Floats, l1: float, grouped: bool) -> "Screen":
        (p, n), by_feature = Z.shape, np.zeros((10, len(Z)))
        coarse, gradients = np.zeros((p, -(-n // _LANES) * _LANES), np.int8), np.empty((p, CHECK_EVERY))
        by_feature[GRADIENT] = gradient
        _coarsen(Z, coarse, by_feature)
        return cls(
            by_feature=by_feature,
            l1=np.array([l1]),
            order=np.empty(p, np.intp),
            coarse=coarse,
            rounded=np.zeros(coarse.shape[1], np.float32),
            grad_etas=np.zeros((CHECK_EVERY + 1, n)),
            mixes=np.empty((CHECK_EVERY, 4)),
            gradients=gradients,
            norms=np.empty_like(gradients) if grouped else gradients,
        )


@kernel
def _coarsen(Z: Floats, coarse: Bytes, by_feature: Floats) -> None:
    n = Z.shape[1]
    for j in range(len(Z)):
        row, out, bits, top, squares = Z[j], coarse[j], Z[j].view(np.int64), 0, 0.0
        for i in range(n):  # sizes rank as their bits do, and a maximum of integers vectorises
            top = max(top, bits[i] & 0x7FFFFFFFFFFFFFFF)
            squares += row[i] * row[i]
        unit = max(np.int64(top).view(np.float64), 1e-300) / 127
        per_unit = 1 / unit
        for i in range(n):
            out[i] = np.int32(row[i] * per_unit + 128.5) - 128
        by_feature[UNIT, j], by_feature[LENGTH, j] = unit, math.sqrt(squares)
        # Each value is off by at most half a unit, and a sum in single precision by n of its roundings.
        by_feature[ERROR, j] = unit * math.sqrt(n) / 2 + (n + 2) * 2.0**-23 * math.sqrt(squares)


@jitable_no_nrt
def _count_above(values: Floats, cutoff: float) -> int:
    count = 0
    for j in range(len(values)):
        count += values[j] > cutoff
    return count


@jitable_no_nrt
def choose_working_set(screen: Screen, penalty: Penalty, history: History, gram: Gram, l1: float) -> int:
    """Put the working set first in `screen.order`, and return its size.

    It holds the recent supports, and the features whose gradient, extrapolated linearly to λ = `l1`, is nearest to
    their threshold.
    """
    priority, expected = screen.by_feature[PRIORITY], screen.by_feature[EXPECTED]
    gradient, trend = screen.by_feature[GRADIENT], screen.by_feature[TREND]
    factors, sizes, ahead = penalty.factors, penalty.group_sizes, l1 - screen.l1[0]
    for j in range(len(priority)):
        expected[j] = abs(gradient[j] + trend[j] * ahead)
    spread_norms(sizes, expected)
    for j in range(len(priority)):
        priority[j] = max(priority[j], expected[j] / (l1 * factors[j])) if factors[j] else np.inf
    for steps in range(EXTRAPOLATED):
        solution = history.solutions[row_of(history, steps)]
        for j in range(len(priority)):
            priority[j] = np.inf if solution[j] else priority[j]
    for j in gram.members[: gram.counts[MEMBERS]]:
        priority[j] = np.inf
    for j in range(len(sizes)):  # a group joins whole
        for k in range(j + 1, j + sizes[j]):
            priority[j] = max(priority[j], priority[k])
        for k in range(j + 1, j + sizes[j]):
            priority[k] = priority[j]
    cutoff, certain = _NEAR, _count_above(priority, 1e300)
    while _count_above(priority, cutoff) > certain + max(64, 2 * certain):
        cutoff *= 1.05
    size, inside = _count_above(priority, cutoff), 0
    for j in range(len(priority)):
        screen.order[inside if priority[j] > cutoff else size + j - inside] = j
        inside += priority[j] > cutoff
    return size


@jitable_no_nrt
def _coarse_products(screen: Screen, r: Floats, out: Floats) -> None:
    """out = Z r, to within |r| times each feature's ERROR."""
    rounded, coarse, units = screen.rounded, screen.coarse, screen.by_feature[UNIT]
    length = math.sqrt(dot(r, r)) + 1e-300  # so that single precision cannot underflow where it matters
    for i in range(len(r)):
        rounded[i] = r[i] / length
    for j in range(len(coarse)):
        row, total = coarse[j], np.float32(0)
        for i in range(len(rounded)):
            total += rounded[i] * np.float32(row[i])
        out[j] = total * units[j] * length


@jitable_no_nrt
def _fit_mixes(grad_etas: Floats, size: int, mixes: Floats) -> None:
    """Each point's a and b, by least squares. The bound holds for any a and b, so a little ridge does no harm."""
    anchor, latest = grad_etas[CHECK_EVERY], grad_etas[size - 1]
    aa, ab, bb = dot(anchor, anchor), dot(anchor, latest), dot(latest, latest)
    ridge = 1e-6 * (aa + bb) + 1e-150
    determinant = (aa + ridge) * (bb + ridge) - ab * ab
    for k in range(size):
        r, squares = grad_etas[k], 0.0
        ar, br = dot(anchor, r), dot(latest, r)
        a, b = (ar * (bb + ridge) - br * ab) / determinant, (br * (aa + ridge) - ar * ab) / determinant
        for i in range(len(r)):
            squares += (r[i] - a * anchor[i] - b * latest[i]) ** 2
        mixes[k, 0], mixes[k, 1], mixes[k, 2] = a, b, math.sqrt(squares)
        mixes[k, 3] = abs(a) * math.sqrt(aa) + abs(b) * math.sqrt(bb)


@jitable_no_nrt
def _find_doubtful(screen: Screen, penalty: Penalty, l1s: Floats, others: Indices) -> int:
    """Move to the front of `others` the features whose bound passes their threshold at some point, and count them."""
    by_feature, size = screen.by_feature, len(l1s)
    at_anchor, at_latest, lengths = by_feature[AT_ANCHOR], by_feature[AT_LATEST], by_feature[LENGTH]
    errors, here, worst = by_feature[ERROR], by_feature[EXPECTED], by_feature[BOUND]
    _coarse_products(screen, screen.grad_etas[size - 1], at_latest)
    _fit_mixes(screen.grad_etas, size, screen.mixes)
    clear(worst)
    for k in range(size):
        mix, l1 = screen.mixes[k], l1s[k]
        a, b, rest, spread = mix[0] / l1, mix[1] / l1, mix[2] / l1, mix[3] / l1
        for j in range(len(here)):
            here[j] = abs(a * at_anchor[j] + b * at_latest[j]) + rest * lengths[j] + spread * errors[j]
        spread_norms(penalty.group_sizes, here)
        for j in range(len(here)):
            worst[j] = worst[j] if here[j] <= worst[j] else here[j]
    count = 0
    for j in others:
        others[count] = j
        count += not worst[j] <= penalty.factors[j]
    return count


@jitable_no_nrt
def _remember(screen: Screen, k: int, working: Indices, doubtful: Indices, known: Floats) -> None:
    """Complete the gradient that is `known` on the working set at point k, for the warm starts and the next guess."""
    at_anchor, at_latest = screen.by_feature[AT_ANCHOR], screen.by_feature[AT_LATEST]
    a, b = screen.mixes[k, 0], screen.mixes[k, 1]
    for j in range(len(known)):
        known[j] = a * at_anchor[j] + b * at_latest[j]
    for j in working:
        known[j] = screen.gradients[j, k]
    for j in doubtful:
        known[j] = screen.gradients[j, k]


@jitable_no_nrt
def check_kkt(
    screen: Screen,
    working: Indices,
    Z: Floats,
    penalty: Penalty,
    l1s: Floats,
    tolerances: Floats,
    residuals: Floats,
    history: History,
) -> int:
    """How many of the latest points meet |gradient| <= threshold outside the working set.

    It raises `residuals` to match.
    """
    size, gradients, norms, by_feature = len(l1s), screen.gradients, screen.norms, screen.by_feature
    others, priority = screen.order[len(working) :], by_feature[PRIORITY]
    doubtful = others[: _find_doubtful(screen, penalty, l1s, others)]
    multiply(Z, doubtful, screen.grad_etas[:CHECK_EVERY], gradients)
    spread_column_norms(penalty.group_sizes, doubtful, gradients, norms)
    clear(priority)
    passed, violator = size, 0
    for j in doubtful:
        for k in range(size):
            threshold = l1s[k] * penalty.factors[j]
            excess = abs(norms[j, k]) - threshold
            if excess > 0:
                priority[j] = max(priority[j], 1 + excess / threshold)
                if excess > max(residuals[k], tolerances[k]) and k <= passed:
                    passed, violator = k, j
                residuals[k] = max(residuals[k], excess)
    if passed < size:
        priority[violator] = np.inf
    if passed == 0:  # the working set may then only grow, so that the first point passes in the end
        for j in working:
            priority[j] = np.inf
        return 0
    first = max(passed - EXTRAPOLATED, 0)
    for k in range(first, passed):
        known = history.gradients[row_of(history, size - 1 - k)]
        for j in working:
            gradients[j, k] = known[j]
        _remember(screen, k, working, doubtful, known)
    gradient, trend, l1 = by_feature[GRADIENT], by_feature[TREND], l1s[passed - 1]
    newest = history.gradients[row_of(history, size - passed)]
    earlier = history.gradients[row_of(history, size - 1 - first)] if passed > 1 else gradient
    before = l1s[first] if passed > 1 else screen.l1[0]
    per_l1 = 1 / (l1 - before) if l1 < before else 0.0
    for j in range(len(Z)):
        trend[j], gradient[j] = (newest[j] - earlier[j]) * per_l1, newest[j]
    screen.l1[0] = l1
    assign(screen.grad_etas[CHECK_EVERY], 1.0, screen.grad_etas[size - 1])
    assign(by_feature[AT_ANCHOR], 1.0, by_feature[AT_LATEST])
    return passed
