"""Duplicated columns, among which the lasso could share a coefficient in any way."""

import numpy as np

from pathwise.arrays import Floats, Indices, Mask

_SAME = 1e-11  # on columns with an SD of at most 1


def later_copies(Z: Floats, among: Mask, order: Indices) -> Indices:
    """The rows of Z that equal, up to sign, a row that comes earlier in `order`."""
    rows, n = np.flatnonzero(among), Z.shape[1]
    prints = (Z @ np.sin(np.arange(n) ** 1.5))[rows] / np.sqrt(n)  # any irregular weights tell most rows apart
    ranked = np.argsort(np.abs(prints))
    near = np.diff(np.abs(prints[ranked])) < _SAME
    if not near.any():
        return rows[:0]
    copies = []
    for start, stop in np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2):
        suspects = rows[ranked[start : stop + 1]]
        suspects = suspects[np.argsort(order[suspects])]
        while len(suspects) > 1:
            first, others = Z[suspects[0]], Z[suspects[1:]]
            gaps = np.abs(others - np.sign(others @ first)[:, None] * first).max(axis=1)
            same = gaps <= _SAME * np.abs(first).max()
            copies.append(suspects[1:][same])
            suspects = suspects[1:][~same]
    return np.concatenate([rows[:0], *copies])
