"""The two routines of SciPy's BLAS and LAPACK that numba does not offer.

They are linked by name, since a kernel that held their addresses could not be cached. Both think in columns, so
their upper triangle is our lower one.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from pathwise.arrays import Floats
from pathwise.solvers.kernels.compiler import part

_UPPER, _TRANSPOSED, _PLAIN = b"UTN"


def _link(library: str, name: str, arguments: int) -> Any:
    add_symbol(f"pathwise_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"pathwise_{name}", types.void(*[types.voidptr] * arguments))


_dsyrk = _link("blas", "dsyrk", 10)
_dpotrf = _link("lapack", "dpotrf", 5)


@part
def add_products(A: Floats, rows: int, columns: int, of_rows: bool, out: Floats) -> None:
    """Add B Bᵀ (`of_rows`) or Bᵀ B to the lower triangle of `out`, where B = A[:rows, :columns]."""
    n = np.empty(6, np.int32)
    n[0], n[4], n[5] = _UPPER, A.shape[1], out.shape[1]
    n[1], n[2], n[3] = (_TRANSPOSED, rows, columns) if of_rows else (_PLAIN, columns, rows)
    one = np.empty(1)
    one[0] = 1.0
    _dsyrk(
        n.ctypes, n[1:].ctypes, n[2:].ctypes, n[3:].ctypes,
        one.ctypes, A.ctypes, n[4:].ctypes, one.ctypes, out.ctypes, n[5:].ctypes,
    )  # fmt: skip


@part
def factor_in_place(A: Floats, size: int) -> bool:
    """Replace the lower triangle of A[:size, :size] by its Cholesky factor; False if it is not definite."""
    n = np.empty(4, np.int32)
    n[0], n[1], n[2] = _UPPER, size, max(A.shape[1], 1)
    _dpotrf(n.ctypes, n[1:].ctypes, A.ctypes, n[2:].ctypes, n[3:].ctypes)
    return bool(n[3] == 0)
