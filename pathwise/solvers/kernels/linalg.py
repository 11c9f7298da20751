"""A lower Cholesky factor, in the top left corner of `L`, that gains and loses one row at a time; and calls to BLAS.

The routines of SciPy's BLAS and LAPACK that numba does not offer are linked by name, since a kernel that held their
addresses could not be cached. All are column-major, so their upper triangle is our lower one.
"""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt, kernel
from pathwise.solvers.kernels.state import Singles
from pathwise.solvers.kernels.vectors import add, dot

_UPPER, _NO_TRANSPOSE, _TRANSPOSE = b"UNT"
# A row with less than this share of its square left unexplained by the earlier rows depends on them.
DEPENDENT_BELOW = 1e-12


def _external(library: str, name: str, arguments: int) -> Any:
    add_symbol(f"pathwise_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"pathwise_{name}", types.void(*[types.voidptr] * arguments))


_dsyrk = _external("blas", "dsyrk", 10)
_sgemv = _external("blas", "sgemv", 11)
_dpotrf = _external("lapack", "dpotrf", 5)


@jitable
def add_column_products(A: Floats, out: Floats) -> None:
    """Add AᵀA to the lower triangle of `out`."""
    n, one = np.empty(4, np.int32), np.empty(1)
    n[0], n[1], n[2], n[3], one[0] = _UPPER, _NO_TRANSPOSE, A.shape[1], len(A), 1.0
    side = n[2:].ctypes
    _dsyrk(n.ctypes, n[1:].ctypes, side, n[3:].ctypes, one.ctypes, A.ctypes, side, one.ctypes, out.ctypes, side)


@jitable
def times_row_products(A: Singles, v: Floats, out: Floats) -> None:
    """out = A Aᵀ v, in single precision."""
    n, numbers = np.empty(4, np.int32), np.empty(2 + len(A) + A.shape[1], np.float32)
    n[1], n[2], n[3], numbers[0], numbers[1] = A.shape[1], len(A), 1, 1.0, 0.0
    source, target = numbers[2 : 2 + len(A)], numbers[2 + len(A) :]
    for a in range(len(A)):
        source[a] = v[a]
    width, height, step, one, zero = n[1:].ctypes, n[2:].ctypes, n[3:].ctypes, numbers.ctypes, numbers[1:].ctypes
    for back in range(2):
        n[0] = _TRANSPOSE if back else _NO_TRANSPOSE
        _sgemv(n.ctypes, width, height, one, A.ctypes, width, source.ctypes, step, zero, target.ctypes, step)
        source, target = target, source
    for a in range(len(A)):
        out[a] = source[a]


@jitable
def factor_in_place(A: Floats, size: int) -> bool:
    """Replace the lower triangle of A[:size, :size] by its Cholesky factor; False if it is not definite."""
    n = np.empty(4, np.int32)
    n[0], n[1], n[2] = _UPPER, size, max(A.shape[1], 1)
    _dpotrf(n.ctypes, n[1:].ctypes, A.ctypes, n[2:].ctypes, n[3:].ctypes)
    return bool(n[3] == 0)


@jitable_no_nrt
def forward(L: Floats, v: Floats) -> None:
    """v = L⁻¹ v, by forward substitution."""
    for i in range(len(v)):
        v[i] = (v[i] - dot(v[:i], L[i])) / L[i, i]


@jitable_no_nrt
def solve(L: Floats, v: Floats) -> None:
    """v = (L Lᵀ)⁻¹ v."""
    forward(L, v)
    for i in range(len(v) - 1, -1, -1):
        v[i] /= L[i, i]
        add(v[:i], -v[i], L[i])


@jitable_no_nrt
def extend(L: Floats, size: int) -> bool:
    """Add a row to the factor. L[size] holds the matrix's new row (a, d), and becomes (L⁻¹a, √(d - |L⁻¹a|²)).

    If the row depends on the earlier ones, its pivot is raised to stay positive and the answer is False.
    """
    row = L[size, :size]
    forward(L, row)
    least = DEPENDENT_BELOW * L[size, size] + 1e-300
    pivot = L[size, size] - dot(row, row)
    L[size, size] = math.sqrt(max(pivot, least))
    return bool(pivot > least)


@jitable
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


@jitable_no_nrt
def load(H: Floats, chosen: Indices, ridge: Floats, i: int, L: Floats) -> None:
    """Put row i of (H + diag(ridge))[chosen, chosen] into L, ready for `extend`."""
    source, row = H[chosen[i]], L[i]
    for k in range(i + 1):
        row[k] = source[chosen[k]]
    row[i] += ridge[chosen[i]]


@jitable
def factor(H: Floats, chosen: Indices, ridge: Floats, L: Floats) -> None:
    """Factor (H + diag(ridge))[chosen, chosen], with a diagonal shift wherever it is not definite."""
    for i in range(len(chosen)):
        load(H, chosen, ridge, i, L)
    definite = factor_in_place(L, len(chosen))
    for i in range(len(chosen)):
        definite = definite and L[i, i] ** 2 > DEPENDENT_BELOW * H[chosen[i], chosen[i]]
    if not definite:
        for i in range(len(chosen)):
            load(H, chosen, ridge, i, L)
            extend(L, i)


@kernel
def independent_rows(gram: Floats) -> Indices:
    """The rows that do not depend linearly on earlier ones, given their products."""
    kept, L, no_ridge = np.empty(len(gram), np.intp), np.empty_like(gram), np.zeros(len(gram))
    count = 0
    for j in range(len(gram)):
        kept[count] = j
        load(gram, kept, no_ridge, count, L)
        count += extend(L, count)
    return kept[:count]
