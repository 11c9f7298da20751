"""A lower Cholesky factor, in the top left corner of `L`, that gains and loses one row at a time."""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.blas import factor_in_place
from pathwise.solvers.kernels.compiler import kernel, loop, part
from pathwise.solvers.kernels.vectors import add, dot

# A row with less than this share of its square left unexplained by the earlier rows depends on them.
DEPENDENT_BELOW = 1e-12


@loop
def forward(L: Floats, v: Floats) -> None:
    for i in range(len(v)):
        v[i] = (v[i] - dot(v[:i], L[i])) / L[i, i]


@loop
def solve(L: Floats, v: Floats) -> None:
    """v = (L Lᵀ)⁻¹ v."""
    forward(L, v)
    for i in range(len(v) - 1, -1, -1):
        v[i] /= L[i, i]
        add(v[:i], -v[i], L[i])


@loop
def extend(L: Floats, size: int) -> bool:
    """Factor the matrix row that waits in L[size]. If it is dependent, shift its diagonal and say False."""
    row = L[size, :size]
    forward(L, row)
    least = DEPENDENT_BELOW * L[size, size] + 1e-300
    pivot = L[size, size] - dot(row, row)
    L[size, size] = math.sqrt(max(pivot, least))
    return bool(pivot > least)


@part
def remove(L: Floats, size: int, position: int) -> None:
    """Take a row and its column out of the factored matrix, restoring the triangle by Givens rotations."""
    cosines, sines = np.empty(size), np.empty(size)
    for i in range(position, size - 1):
        old, new = L[i + 1], L[i]
        for k in range(position):
            new[k] = old[k]
        carried = old[position]
        for k in range(position, i):
            new[k] = cosines[k] * carried + sines[k] * old[k + 1]
            carried = cosines[k] * old[k + 1] - sines[k] * carried
        new[i] = math.sqrt(carried * carried + old[i + 1] * old[i + 1])
        cosines[i], sines[i] = carried / new[i], old[i + 1] / new[i]


@loop
def load(H: Floats, chosen: Indices, ridge: Floats, i: int, L: Floats) -> None:
    """Put row i of (H + diag(ridge))[chosen, chosen] into L, ready for `extend`."""
    source, row = H[chosen[i]], L[i]
    for k in range(i + 1):
        row[k] = source[chosen[k]]
    row[i] += ridge[chosen[i]]


@part
def factor(H: Floats, chosen: Indices, ridge: Floats, L: Floats) -> None:
    """Factor (H + diag(ridge))[chosen, chosen], with a diagonal shift wherever it is not definite."""
    for i in range(len(chosen)):
        load(H, chosen, ridge, i, L)
    sound = factor_in_place(L, len(chosen))
    for i in range(len(chosen)):
        sound = sound and L[i, i] ** 2 > DEPENDENT_BELOW * H[chosen[i], chosen[i]]
    if not sound:
        for i in range(len(chosen)):
            load(H, chosen, ridge, i, L)
            extend(L, i)


@kernel
def independent_rows(gram: Floats) -> Indices:
    """The rows that do not depend linearly on earlier ones, given their products."""
    kept, L, none = np.empty(len(gram), np.intp), np.empty_like(gram), np.zeros(len(gram))
    count = 0
    for j in range(len(gram)):
        kept[count] = j
        load(gram, kept, none, count, L)
        count += extend(L, count)
    return kept[:count]
