"""Products with the loss's Hessian, through its square root."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import loop, part
from pathwise.solvers.kernels.cox import deviations, deviations_transposed
from pathwise.solvers.kernels.state import Root
from pathwise.solvers.kernels.vectors import add_row_products, clear

_BLOCK = 576  # observations whitened at a time: they stay in cache, and no second matrix is made


@loop
def whiten(root: Root, v: Floats, start: int, out: Floats) -> None:
    """out = (R v)[start:], over the length of `out`. Only a diagonal root can do a part."""
    if len(root.groups):
        deviations(root, v, out)
    else:
        scale, v = root.scale[start:], v[start:]
        for i in range(len(out)):
            out[i] = scale[i] * v[i]


@loop
def whiten_transposed(root: Root, u: Floats, out: Floats) -> None:
    if len(root.groups):
        deviations_transposed(root, u, out)
    else:
        whiten(root, u, 0, out)


@part
def form_hessian(Z: Floats, features: Indices, root: Root, H: Floats) -> None:
    """The Hessian among `features`, in the top left corner of H."""
    size, n = len(features), Z.shape[1]
    block = np.empty((size, n if len(root.groups) else min(n, _BLOCK)))
    for a in range(size):
        clear(H[a, : a + 1])
    for start in range(0, n, block.shape[1]):
        width = min(block.shape[1], n - start)
        for a in range(size):
            whiten(root, Z[features[a]], start, block[a, :width])
        add_row_products(block, width, H)
    for a in range(size):
        for b in range(a):
            H[b, a] = H[a, b]
