"""The group lasso's penalty,  l1 Σ factor |β_g|₂,  on groups whose features have been made orthonormal.

A group's features are consecutive rows of Z, and a working set holds all of them or none.
"""

import math

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.compiler import jitable_forceinline, jitable_no_nrt, kernel
from pathwise.solvers.kernels.linalg import DEPENDENT_BELOW
from pathwise.solvers.kernels.state import Penalty
from pathwise.solvers.kernels.vectors import add, assign, dot


@jitable_forceinline
def inner(a: Floats, b: Floats, start: int, stop: int) -> float:
    """a · b over start:stop, which is too short to be worth vectorising."""
    total = 0.0
    for i in range(start, stop):
        total += a[np.uintp(i)] * b[np.uintp(i)]
    return total


@jitable_forceinline
def norm(v: Floats, start: int, stop: int) -> float:
    return math.sqrt(inner(v, v, start, stop))


@jitable_no_nrt
def group_penalty(penalty: Penalty, l1: float, working: Indices, beta: Floats) -> float:
    value = 0.0
    for j in working:
        size = penalty.group_sizes[j]
        if size:
            length = norm(beta, j, j + size)
            value += (l1 * penalty.factors[j] + penalty.fixed_ridge[j] * length / 2) * length
    return value


@jitable_no_nrt
def group_residual(penalty: Penalty, l1: float, working: Indices, beta: Floats, gradient: Floats) -> float:
    """The longest part of the minimum-norm subgradient: |g + τ β / |β||, or |g| - τ where β = 0, for a threshold τ."""
    worst = 0.0
    for j in working:
        size = penalty.group_sizes[j]
        if size:
            length, threshold, squares = norm(beta, j, j + size), l1 * penalty.factors[j], 0.0
            pull = threshold / length + penalty.fixed_ridge[j] if length else 0.0
            for k in range(j, j + size):
                squares += (gradient[k] + pull * beta[k]) ** 2
            worst = max(worst, math.sqrt(squares) - (0.0 if length else threshold))
    return worst


@jitable_no_nrt
def spread_norms(sizes: Indices, v: Floats) -> None:
    """Give each feature the norm of its group's entries."""
    for j in range(len(sizes)):
        if sizes[j]:
            length = norm(v, j, j + sizes[j])
            for k in range(j, j + sizes[j]):
                v[k] = length


@jitable_no_nrt
def spread_column_norms(sizes: Indices, features: Indices, A: Floats, out: Floats) -> None:
    """`spread_norms` for each column of A, on the whole groups that are among `features`."""
    if not len(sizes):
        return
    for j in features:
        for column in range(A.shape[1] if sizes[j] else 0):
            squares = 0.0
            for k in range(j, j + sizes[j]):
                squares += A[k, column] ** 2
            for k in range(j, j + sizes[j]):
                out[k, column] = math.sqrt(squares)


@kernel
def orthonormalize(Z: Floats, sizes: Indices, weights: Floats, indptr: Indices, entries: Floats, kept: Mask) -> None:
    """Gram-Schmidt within each group, on rows of unit SD. A row that depends on earlier ones becomes 0.

    `weights` sum to 1. Row j becomes the combination entries[indptr[j]:indptr[j + 1]] of its group's old rows.
    """
    weighted = np.empty(Z.shape[1])
    for start in range(len(Z)):
        for j in range(start + 1, start + sizes[start]):
            row, combination, variance = Z[j], entries[indptr[j] : indptr[j + 1]], 1.0
            # Where most of the row cancels, a second round removes what rounding left of the earlier ones.
            for done in range(3):
                for i in range(len(row)):
                    weighted[i] = weights[i] * row[i]
                variance = dot(weighted, row)
                if done == 2 or (done == 1 and variance > 0.01):
                    break
                for k in range(start, j):
                    shared = dot(weighted, Z[k])
                    add(row, -shared, Z[k])
                    add(combination[: k - start + 1], -shared, entries[indptr[k] :])
            kept[j] = variance > DEPENDENT_BELOW
            inverse = 1 / math.sqrt(variance) if kept[j] else 0.0
            assign(row, inverse, row)
            assign(combination, inverse, combination)
