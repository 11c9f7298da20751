"""Calls to SciPy's BLAS and LAPACK.

The two routines that numba does not offer are linked by name, since a kernel that held their addresses could not be
cached. Both think in columns, so their upper triangle is our lower one.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from pathwise.arrays import Floats
from pathwise.solvers.kernels.compiler import part

_UPPER, _PLAIN = b"UN"


def _link(library: str, name: str, arguments: int) -> Any:
    add_symbol(f"pathwise_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"pathwise_{name}", types.void(*[types.voidptr] * arguments))


_dsyrk = _link("blas", "dsyrk", 10)
_dpotrf = _link("lapack", "dpotrf", 5)


@part
def add_column_products(A: Floats, out: Floats) -> None:
    """Add AᵀA to the lower triangle of `out`."""
    n, one = np.empty(4, np.int32), np.empty(1)
    n[0], n[1], n[2], n[3], one[0] = _UPPER, _PLAIN, A.shape[1], len(A), 1.0
    side = n[2:].ctypes
    _dsyrk(n.ctypes, n[1:].ctypes, side, n[3:].ctypes, one.ctypes, A.ctypes, side, one.ctypes, out.ctypes, side)


@part
def factor_in_place(A: Floats, size: int) -> bool:
    """Replace the lower triangle of A[:size, :size] by its Cholesky factor; False if it is not definite."""
    n = np.empty(4, np.int32)
    n[0], n[1], n[2] = _UPPER, size, max(A.shape[1], 1)
    _dpotrf(n.ctypes, n[1:].ctypes, A.ctypes, n[2:].ctypes, n[3:].ctypes)
    return bool(n[3] == 0)
