"""From the caller's matrix to centred feature rows."""

import math

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats, Indices
from pathwise.solvers.kernels.compiler import kernel
from pathwise.solvers.kernels.vectors import assign

_TILE = 64


@kernel
def gather(flat: Floats, rows: Indices, columns: Indices, out: Floats) -> None:
    """out[j, i] = flat[rows[i] + columns[j]], in tiles that stay in cache for either order of the source."""
    for left in range(0, len(columns), _TILE):
        for top in range(0, len(rows), _TILE):
            tile = rows[top : top + _TILE]
            for j in range(left, min(left + _TILE, len(columns))):
                source, target = flat[columns[j] :], out[j, top:]
                for i in range(len(tile)):
                    target[i] = source[np.uintp(tile[i])]


@kernel
def standardize(Z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Scale each row to mean 0 and SD 1, and move the rows up over constant ones. Returns the means and SDs.

    Both are weighted, by `weights` whose mean is 1.
    """
    p, n = Z.shape
    means, scales, kept = np.empty(p), np.zeros(p), 0
    for j in range(p):
        row, total, correction, squares = Z[j], 0.0, 0.0, 0.0
        for i in range(n):
            total += weights[i] * row[i]
        mean = total / n
        for i in range(n):
            row[i] -= mean
            correction += weights[i] * row[i]
            squares += weights[i] * row[i] * row[i]
        correction /= n  # the rounding error of the first mean: the corrected two-pass algorithm
        means[j], sd = mean + correction, math.sqrt(max(squares / n - correction * correction, 0.0))
        if not sd <= CONSTANT_BELOW * abs(mean):
            out, inverse = Z[kept], 1 / sd
            for i in range(n):
                row[i] = (row[i] - correction) * inverse
            if kept < j:
                assign(out, 1.0, row)
            scales[j] = sd
            kept += 1
    return means, scales
