"""The face of the penalty that a point lies on, and Newton's system there.

On a face the penalty is quadratic in a few coordinates: the non-zero features, or under absolute fusion the non-zero
segments. Its Hessian M, with some damping, is sparse, and is factored within its envelope (one entry a row, for a
chain). With A the whitened columns of those coordinates, Newton's system is I + A M⁻¹ Aᵀ: never p by p.
"""

import math
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.blas import add_column_products
from pathwise.solvers.kernels.cholesky import factor, solve
from pathwise.solvers.kernels.compiler import inlined, kernel, loop, part
from pathwise.solvers.kernels.curvature import whiten
from pathwise.solvers.kernels.penalties import ridge_of
from pathwise.solvers.kernels.state import Penalty, Root, Strength
from pathwise.solvers.kernels.variation import joins_previous
from pathwise.solvers.kernels.vectors import add, add_row_products, assign, dot


class Face(NamedTuple):
    starts: Indices  # coordinate i covers the features starts[i]..stops[i] - 1
    stops: Indices
    coordinate: Indices  # of each feature, or -1
    offsets: Indices  # row i of M's factor is entries[offsets[i]:offsets[i + 1]], and ends in 1 / diagonal
    entries: Floats


@part
def new_face(penalty: Penalty) -> Face:
    p = envelope = len(penalty.weights)
    for j in range(p):
        if joins_previous(penalty, j):
            envelope += j - penalty.neighbours[penalty.offsets[j]]
    index = np.zeros((4, p + 1), np.intp)
    return Face(index[0], index[1], index[2], index[3], np.empty(envelope))


@loop
def _factor_row(penalty: Penalty, fusion: float, diagonal: float, i: int, face: Face) -> None:
    """Add coordinate i, a single feature, to the factor of M under squared fusion."""
    j, entries, offsets = face.starts[i], face.entries, face.offsets
    edges = penalty.neighbours[penalty.offsets[j] : penalty.offsets[j + 1]]
    first = i
    for other in edges:
        if other < j and face.coordinate[other] >= 0:
            first = min(first, face.coordinate[other])
    row = offsets[i] - first
    offsets[i + 1] = row + i + 1
    for k in range(first, i):
        entries[row + k] = 0.0
    for other in edges:
        if other < j and face.coordinate[other] >= 0:
            entries[row + face.coordinate[other]] -= fusion
    pivot = diagonal + fusion * len(edges)
    for k in range(first, i):
        above = offsets[k + 1] - k - 1
        for m in range(max(first, offsets[k] - above), k):
            entries[row + k] -= entries[row + m] * entries[above + m]
        entries[row + k] *= entries[above + k]
        pivot -= entries[row + k] ** 2
    entries[row + i] = 1 / math.sqrt(max(pivot, diagonal))


@inlined
def _factor_link(face: Face, i: int, linked: bool, fusion: float, diagonal: float, inverse_before: float) -> float:
    """`_factor_row` on a chain. Returns 1 / pivot, so that the next row need not wait for a square root."""
    end = face.offsets[i] + linked
    face.offsets[i + 1] = end + 1
    if linked:
        face.entries[end - 1] = -fusion * face.entries[end - 2]
        diagonal -= fusion * fusion * inverse_before
    inverse = 1 / max(diagonal, 1e-15 * fusion)
    face.entries[end] = math.sqrt(inverse)
    return inverse


@loop
def find_face(
    penalty: Penalty, strength: Strength, damping: float, x: Floats, start: int, stop: int, face: Face
) -> int:
    """Factor M on the face of x[start:stop], and return the number of coordinates."""
    size, inverse = 0, 0.0
    for j in range(start, stop):
        face.coordinate[j] = -1
        if x[j] == 0 and strength.l1 * penalty.weights[j] > 0:
            continue
        diagonal = damping + ridge_of(penalty, strength, j)
        if not (penalty.absolute and joins_previous(penalty, j) and x[j] == x[j - 1]):
            face.starts[size] = j
            size += 1
        face.coordinate[j], face.stops[size - 1] = size - 1, j + 1
        if penalty.absolute:
            face.offsets[size] = size
            face.entries[size - 1] = 1 / math.sqrt(diagonal * (j + 1 - face.starts[size - 1]))
        elif penalty.chained:
            linked = joins_previous(penalty, j) and face.coordinate[j - 1] >= 0
            diagonal += strength.fusion * (penalty.offsets[j + 1] - penalty.offsets[j])
            inverse = _factor_link(face, size - 1, linked, strength.fusion, diagonal, inverse)
        else:
            _factor_row(penalty, strength.fusion, diagonal, size - 1, face)
    return size


@loop
def solve_face(face: Face, v: Floats) -> None:
    """v = M⁻¹ v."""
    entries, offsets = face.entries, face.offsets
    for i in range(len(v)):
        row, total = offsets[i + 1] - i - 1, v[i]
        for k in range(offsets[i] - row, i):
            total -= entries[row + k] * v[k]
        v[i] = total * entries[row + i]
    for i in range(len(v) - 1, -1, -1):
        row = offsets[i + 1] - i - 1
        v[i] *= entries[row + i]
        for k in range(offsets[i] - row, i):
            v[k] -= entries[row + k] * v[i]


@loop
def _decouple(Z: Floats, face: Face, i: int, ring: Floats) -> None:
    """Coordinate i's column in the basis where M is the identity. `ring` holds the latest such columns."""
    out, row = ring[i % len(ring)], face.offsets[i + 1] - i - 1
    inverse = face.entries[row + i]
    assign(out, inverse, Z[face.starts[i]])
    for j in range(face.starts[i] + 1, face.stops[i]):
        add(out, inverse, Z[j])
    for k in range(face.offsets[i] - row, i):
        add(out, -inverse * face.entries[row + k], ring[k % len(ring)])


@part
def solve_system(Z: Floats, root: Root, face: Face, size: int, v: Floats) -> None:
    """v = (I + A M⁻¹ Aᵀ)⁻¹ v, through the smaller of the two sides."""
    n, reach = Z.shape[1], 1
    for i in range(size):
        reach = max(reach, face.offsets[i + 1] - face.offsets[i])
    narrow, side = size < n, min(size, n)
    ring, block = np.empty((reach, n)), np.empty((min(size, max(n, 256)), n))
    products, L = np.zeros((side, side)), np.empty((side, side))
    for i in range(size):
        _decouple(Z, face, i, ring)
        place = i % len(block)
        whiten(root, ring[i % reach], 0, block[place])
        if not narrow and (place == len(block) - 1 or i == size - 1):
            add_column_products(block[: place + 1], products)
    if narrow:
        add_row_products(block, n, products)
    factor(products, np.arange(side), np.ones(side), L)
    if narrow:
        along = np.empty(size)
        for i in range(size):
            along[i] = dot(v, block[i])
        solve(L, along)
        for i in range(size):
            add(v, -along[i], block[i])
    else:
        solve(L, v)


@kernel
def decoupled_columns(Z: Floats, penalty: Penalty, strength: Strength, damping: float, beta: Floats) -> Floats:
    """The columns of the face of `beta`, one per row, in the basis where the penalty's Hessian is the identity."""
    face = new_face(penalty)
    columns = np.empty((find_face(penalty, strength, damping, beta, 0, len(beta), face), Z.shape[1]))
    for i in range(len(columns)):
        _decouple(Z, face, i, columns)
    return columns
