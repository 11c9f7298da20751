"""Loops over vectors, written so that the compiler vectorises them."""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable_forceinline, jitable_no_nrt, jitable_no_reassoc

Four = tuple[float, float, float, float]

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG2_HIGH = float(np.float32(math.log(2)))  # short, so that its product with an exponent is exact
_LOG2_LOW = -1.904654299957768e-09
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH = tuple(2 / power for power in range(21, 0, -2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


@jitable_no_reassoc
def exp_neg(x: float) -> float:
    """exp(-x) for x >= -700, to rounding, as 2^k exp(r) with |r| <= log(2)/2 and a Taylor series for exp(r).

    A call to the C library's exp would keep a loop from vectorising.
    """
    x = -min(x, 700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = (x - twos * _LOG2_HIGH) - twos * _LOG2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    power_of_two = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return series * power_of_two


@jitable_no_reassoc
def log(x: float) -> float:
    """log(x) for a normal x > 0, in a form that vectorises: x = 2^k m near m = 1, and log m = 2 atanh((m-1)/(m+1))."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (twos << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    series = 0.0
    for coefficient in _ATANH:
        series = series * (s * s) + coefficient
    return float((np.int64(twos + _ROUNDER_BITS).view(np.float64) - _ROUNDER) * math.log(2) + s * series)


@jitable_no_reassoc
def soft_threshold(x: float, by: float) -> float:
    """sign(x) max(|x| - by, 0), the proximal operator of the L1 norm."""
    return math.copysign(abs(x) - by, x) if abs(x) > by else 0.0


@jitable_no_nrt
def dot(a: Floats, b: Floats) -> float:
    """a · b, over the length of `a`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jitable_no_nrt
def add(out: Floats, factor: float, a: Floats) -> None:
    """out += factor * a, over the length of `out`."""
    for i in range(len(out)):
        out[i] += factor * a[i]


@jitable_no_nrt
def assign(out: Floats, factor: float, a: Floats) -> None:
    """out = factor * a, over the length of `out`."""
    for i in range(len(out)):
        out[i] = factor * a[i]


@jitable_no_nrt
def clear(out: Floats) -> None:
    for i in range(len(out)):
        out[i] = 0.0


@jitable_no_nrt
def combine(Z: Floats, features: Indices, beta: Floats, start: int, out: Floats) -> None:
    """out = the sum of beta[j] * Z[j, start:] over `features`. Four at a time, to write `out` less often."""
    clear(out)
    waiting = a = b = c = 0
    for j in features:
        if beta[j] == 0:
            continue
        if waiting < 3:
            a, b, c, waiting = j, a, b, waiting + 1
            continue
        za, zb, zc, zd = Z[a, start:], Z[b, start:], Z[c, start:], Z[j, start:]
        wa, wb, wc, wd = beta[a], beta[b], beta[c], beta[j]
        for i in range(len(out)):
            out[i] += wa * za[i] + wb * zb[i] + wc * zc[i] + wd * zd[i]
        waiting = 0
    for _ in range(waiting):
        add(out, beta[a], Z[a, start:])
        a, b = b, c


@jitable_no_nrt
def correlate(Z: Floats, features: Indices, v: Floats, start: int, out: Floats) -> None:
    """out[j] += Z[j, start:] . v for `features`. Four at a time, to read `v` less often.

    The last come first, since `combine` has just left those in cache.
    """
    rest = len(features) % 4
    for k in range(len(features) - 4, rest - 1, -4):
        a, b, c, d = features[k], features[k + 1], features[k + 2], features[k + 3]
        za, zb, zc, zd = Z[a, start:], Z[b, start:], Z[c, start:], Z[d, start:]
        sa = sb = sc = sd = 0.0
        for i in range(len(v)):
            sa += v[i] * za[i]
            sb += v[i] * zb[i]
            sc += v[i] * zc[i]
            sd += v[i] * zd[i]
        out[a] += sa
        out[b] += sb
        out[c] += sc
        out[d] += sd
    for j in features[:rest]:
        out[j] += dot(v, Z[j, start:])


@jitable_forceinline
def _tile(rows: tuple[Floats, Floats, Floats, Floats], b0: Floats, b1: Floats, width: int) -> tuple[Four, Four]:
    """The products of four rows with two others, so that each value read is used several times.

    The products below are so narrow that BLAS would spend as long on repacking as on multiplying.
    """
    a0, a1, a2, a3 = rows
    s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = b0.dtype.type(0)
    for i in range(width):
        s0, s1, s2, s3 = s0 + a0[i] * b0[i], s1 + a1[i] * b0[i], s2 + a2[i] * b0[i], s3 + a3[i] * b0[i]
        t0, t1, t2, t3 = t0 + a0[i] * b1[i], t1 + a1[i] * b1[i], t2 + a2[i] * b1[i], t3 + a3[i] * b1[i]
    return (s0, s1, s2, s3), (t0, t1, t2, t3)


@jitable_no_nrt
def add_row_products(A: Floats, width: int, out: Floats) -> None:
    """Add B Bᵀ, where B = A[:, :width], to the lower triangle of `out`."""
    last = len(A) - 1
    for a in range(0, len(A), 4):
        rows = A[a], A[min(a + 1, last)], A[min(a + 2, last)], A[min(a + 3, last)]
        for b in range(0, min(a + 4, len(A)), 2):
            firsts, seconds = _tile(rows, A[b], A[min(b + 1, last)], width)
            for k in range(min(4, len(A) - a)):
                if b <= a + k:
                    out[a + k, b] += firsts[k]
                if b < a + k:
                    out[a + k, b + 1] += seconds[k]


@jitable_no_nrt
def fill_symmetric(A: Floats, Z: Floats, features: Indices, out: Floats) -> None:
    """Fill the last len(A) rows and columns of a symmetric matrix among `features`, whose rows are A Z[features]ᵀ."""
    last, known = len(A) - 1, len(features) - len(A)
    for a in range(0, len(A), 4):
        rows = A[a], A[min(a + 1, last)], A[min(a + 2, last)], A[min(a + 3, last)]
        for b in range(0, min(known + a + 4, len(features)), 2):
            c = min(b + 1, len(features) - 1)
            firsts, seconds = _tile(rows, Z[features[b]], Z[features[c]], A.shape[1])
            for k in range(min(4, len(A) - a)):
                row = known + a + k
                out[row, b] = out[b, row] = firsts[k]
                out[row, c] = out[c, row] = seconds[k]


@jitable_no_nrt
def multiply(A: Floats, rows: Indices, B: Floats, out: Floats) -> None:
    """out[rows] = A[rows] Bᵀ, for a B of few rows, even in number.

    Each quarter of A is read in order, so that the processor can prefetch it.
    """
    quarter, last = (len(rows) + 3) // 4, len(rows) - 1
    for a in range(quarter):
        b, c, d = min(a + quarter, last), min(a + 2 * quarter, last), min(a + 3 * quarter, last)
        j = rows[a], rows[b], rows[c], rows[d]
        for k in range(0, len(B), 2):
            firsts, seconds = _tile((A[j[0]], A[j[1]], A[j[2]], A[j[3]]), B[k], B[k + 1], A.shape[1])
            for m in range(4):
                out[j[m], k], out[j[m], k + 1] = firsts[m], seconds[m]
