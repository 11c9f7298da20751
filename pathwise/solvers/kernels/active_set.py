"""The active set of a point, and Newton's system on it.

The active coordinates are the non-zero features or, under L1 fusion, the non-zero segments of equal coefficients. With
their signs fixed the penalty is quadratic in them, with the sparse Hessian

    M = (damping + ridge) I + fusion * DᵀD      (without the last term under L1 fusion)

M's Cholesky factor is stored by its envelope: each row from its first non-zero entry on. By Woodbury's identity,
Newton's system then needs only I + A M⁻¹ Aᵀ, and is never p by p.
"""

import math
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_forceinline, jitable_no_nrt, kernel
from pathwise.solvers.kernels.linalg import add_column_products, factor, solve
from pathwise.solvers.kernels.losses import whiten
from pathwise.solvers.kernels.penalties import joins_previous, ridge_at
from pathwise.solvers.kernels.state import HessianRoot, Penalty, Strength
from pathwise.solvers.kernels.vectors import add, add_row_products, assign, dot


class ActiveSet(NamedTuple):
    starts: Indices  # coordinate i covers the features starts[i]..stops[i] - 1
    stops: Indices
    coordinate: Indices  # of each feature, or -1
    indptr: Indices  # row i of M's factor is entries[indptr[i]:indptr[i + 1]], and ends in 1 / diagonal
    entries: Floats


@jitable
def new_active_set(penalty: Penalty) -> ActiveSet:
    """Room for the largest active set."""
    p = envelope = len(penalty.factors)
    for j in range(p):
        if joins_previous(penalty, j):
            envelope += j - penalty.neighbours[penalty.indptr[j]]
    index = np.zeros((4, p + 1), np.intp)
    return ActiveSet(index[0], index[1], index[2], index[3], np.empty(envelope))


@jitable_no_nrt
def _factor_row(penalty: Penalty, fusion: float, diagonal: float, i: int, active: ActiveSet) -> None:
    """Add coordinate i, a single feature, to the factor of M under squared fusion."""
    j, entries, indptr = active.starts[i], active.entries, active.indptr
    edges = penalty.neighbours[penalty.indptr[j] : penalty.indptr[j + 1]]
    first = i
    for other in edges:
        if other < j and active.coordinate[other] >= 0:
            first = min(first, active.coordinate[other])
    row = indptr[i] - first
    indptr[i + 1] = row + i + 1
    for k in range(first, i):
        entries[row + k] = 0.0
    for other in edges:
        if other < j and active.coordinate[other] >= 0:
            entries[row + active.coordinate[other]] -= fusion
    pivot = diagonal + fusion * len(edges)
    for k in range(first, i):
        above = indptr[k + 1] - k - 1
        for m in range(max(first, indptr[k] - above), k):
            entries[row + k] -= entries[row + m] * entries[above + m]
        entries[row + k] *= entries[above + k]
        pivot -= entries[row + k] ** 2
    entries[row + i] = 1 / math.sqrt(max(pivot, diagonal))


@jitable_forceinline
def _factor_chain_row(
    active: ActiveSet, i: int, linked: bool, fusion: float, diagonal: float, inverse_before: float
) -> float:
    """`_factor_row` where M is tridiagonal. Returns 1 / pivot, so that the next row need not wait for a square root."""
    end = active.indptr[i] + linked
    active.indptr[i + 1] = end + 1
    if linked:
        active.entries[end - 1] = -fusion * active.entries[end - 2]
        diagonal -= fusion * fusion * inverse_before
    inverse = 1 / max(diagonal, 1e-15 * fusion)
    active.entries[end] = math.sqrt(inverse)
    return inverse


@jitable_no_nrt
def find_active_set(
    penalty: Penalty, strength: Strength, damping: float, x: Floats, start: int, stop: int, active: ActiveSet
) -> int:
    """Find the active coordinates of x[start:stop] and factor M on them. Returns their number."""
    size, inverse = 0, 0.0
    for j in range(start, stop):
        active.coordinate[j] = -1
        if x[j] == 0 and strength.l1 * penalty.factors[j] > 0:
            continue
        diagonal = damping + ridge_at(penalty, strength, j)
        if not (penalty.l1_fusion and joins_previous(penalty, j) and x[j] == x[j - 1]):
            active.starts[size] = j
            size += 1
        active.coordinate[j], active.stops[size - 1] = size - 1, j + 1
        if penalty.l1_fusion:
            active.indptr[size] = size
            active.entries[size - 1] = 1 / math.sqrt(diagonal * (j + 1 - active.starts[size - 1]))
        elif penalty.is_chain:
            linked = joins_previous(penalty, j) and active.coordinate[j - 1] >= 0
            diagonal += strength.fusion * (penalty.indptr[j + 1] - penalty.indptr[j])
            inverse = _factor_chain_row(active, size - 1, linked, strength.fusion, diagonal, inverse)
        else:
            _factor_row(penalty, strength.fusion, diagonal, size - 1, active)
    return size


@jitable_no_nrt
def solve_penalty(active: ActiveSet, v: Floats) -> None:
    """v = M⁻¹ v."""
    entries, indptr = active.entries, active.indptr
    for i in range(len(v)):
        row, total = indptr[i + 1] - i - 1, v[i]
        for k in range(indptr[i] - row, i):
            total -= entries[row + k] * v[k]
        v[i] = total * entries[row + i]
    for i in range(len(v) - 1, -1, -1):
        row = indptr[i + 1] - i - 1
        v[i] *= entries[row + i]
        for k in range(indptr[i] - row, i):
            v[k] -= entries[row + k] * v[i]


@jitable_no_nrt
def _forward_row(Z: Floats, active: ActiveSet, i: int, ring: Floats) -> None:
    """Row i of C⁻¹ Z, where M = C Cᵀ, by forward substitution. `ring` is a circular buffer of the latest rows."""
    out, row = ring[i % len(ring)], active.indptr[i + 1] - i - 1
    inverse = active.entries[row + i]
    assign(out, inverse, Z[active.starts[i]])
    for j in range(active.starts[i] + 1, active.stops[i]):
        add(out, inverse, Z[j])
    for k in range(active.indptr[i] - row, i):
        add(out, -inverse * active.entries[row + k], ring[k % len(ring)])


@jitable
def solve_newton_system(Z: Floats, root: HessianRoot, active: ActiveSet, size: int, v: Floats) -> None:
    """v = (I + A M⁻¹ Aᵀ)⁻¹ v. With fewer coordinates than rows, Woodbury's identity gives a smaller system."""
    n, bandwidth = Z.shape[1], 1
    for i in range(size):
        bandwidth = max(bandwidth, active.indptr[i + 1] - active.indptr[i])
    narrow, side = size < n, min(size, n)
    ring, block = np.empty((bandwidth, n)), np.empty((min(size, max(n, 256)), n))
    products, L = np.zeros((side, side)), np.empty((side, side))
    for i in range(size):
        _forward_row(Z, active, i, ring)
        slot = i % len(block)
        whiten(root, ring[i % bandwidth], 0, block[slot])
        if not narrow and (slot == len(block) - 1 or i == size - 1):
            add_column_products(block[: slot + 1], products)
    if narrow:
        add_row_products(block, n, products)
    factor(products, np.arange(side), np.ones(side), L)
    if narrow:
        projections = np.empty(size)
        for i in range(size):
            projections[i] = dot(v, block[i])
        solve(L, projections)
        for i in range(size):
            add(v, -projections[i], block[i])
    else:
        solve(L, v)


@kernel
def ridge_columns(Z: Floats, penalty: Penalty, strength: Strength, damping: float, beta: Floats) -> Floats:
    """C⁻¹ Z on the active set of `beta`: its columns in the basis where the penalty's Hessian is the identity."""
    active = new_active_set(penalty)
    columns = np.empty((find_active_set(penalty, strength, damping, beta, 0, len(beta), active), Z.shape[1]))
    for i in range(len(columns)):
        _forward_row(Z, active, i, columns)
    return columns
