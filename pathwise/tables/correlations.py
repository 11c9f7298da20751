"""Pearson correlations between columns, a block at a time, so that 20,000 columns need no full matrix.

A pair is measured on the rows where both are present. With fewer than three such rows, or no variation in
them, it has no correlation.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError, TooLargeError
from pathwise.tables.table import Table

MOST_COLUMNS = 100_000
_BLOCK = 1024
_FEWEST_ROWS = 3
_TIE = 1e-12


class Group(NamedTuple):
    keep: int
    drop: list[int]


class _Columns:
    """Columns centred and scaled to length 1, so that their products are correlations. Constant ones are 0."""

    def __init__(self, X: Floats) -> None:
        missing = np.isnan(X)
        self.gaps = missing.sum(axis=0) > 0
        self.present = ~missing
        unit = np.where(missing, 0.0, X)
        # Divide by the largest value first, so that squares cannot overflow and the test for a constant is relative.
        size = np.abs(unit).max(axis=0, initial=0.0)
        unit /= np.where(size > 0, size, 1.0)
        n = self.present.sum(axis=0)
        unit -= unit.sum(axis=0) / np.maximum(n, 1)
        unit[missing] = 0.0
        length = np.sqrt(np.einsum("ij,ij->j", unit, unit))
        self.varies = (length > 1e-13 * np.sqrt(n)) & (n >= _FEWEST_ROWS)
        unit *= np.divide(1.0, length, out=np.zeros_like(length), where=self.varies)
        self.unit = unit

    def between(self, first: slice | Indices, second: slice | Indices) -> Floats:
        """Correlations, with 0 where there is none."""
        a, b = self.unit[:, first], self.unit[:, second]
        r: Floats = a.T @ b
        if self.gaps[first].any() or self.gaps[second].any():
            in_a, in_b = self.present[:, first].astype(float), self.present[:, second].astype(float)
            n, sum_a, sum_b = in_a.T @ in_b, a.T @ in_b, in_a.T @ b
            square_a, square_b = (a * a).T @ in_b, in_a.T @ (b * b)
            with np.errstate(all="ignore"):
                spread_a, spread_b = square_a - sum_a**2 / n, square_b - sum_b**2 / n
                defined = (n >= _FEWEST_ROWS) & (spread_a > 1e-12 * square_a) & (spread_b > 1e-12 * square_b)
                r = np.where(defined, (r - sum_a * sum_b / n) / np.sqrt(spread_a * spread_b), 0.0)
        return np.clip(r, -1.0, 1.0, out=r)

    def pairs(self, threshold: float) -> Iterator[tuple[Indices, Indices, Floats]]:
        width = self.unit.shape[1]
        for top in range(0, width, _BLOCK):
            for left in range(top, width, _BLOCK):
                r = self.between(slice(top, top + _BLOCK), slice(left, left + _BLOCK))
                strong = np.abs(r) > threshold
                a, b = np.nonzero(np.triu(strong, 1) if left == top else strong)
                if a.size:
                    yield a + top, b + left, r[a, b]

    def groups(self, component: Indices) -> list[Group]:
        order = np.argsort(component, kind="stable")
        sizes = np.bincount(component)
        ends = np.cumsum(sizes)
        linked = [order[end - size : end] for end, size in zip(ends[sizes > 1], sizes[sizes > 1], strict=True)]
        return [self._group(members) for members in sorted(linked, key=lambda members: members[0])]

    def _group(self, members: Indices) -> Group:
        blocks = np.array_split(members, -(-len(members) // _BLOCK))
        totals = [sum(np.abs(self.between(rows, columns)).sum(axis=1) for columns in blocks) for rows in blocks]
        mean = np.concatenate(totals) / len(members)
        keep = int(np.argmax(mean >= mean.max() - _TIE))
        return Group(int(members[keep]), np.delete(members, keep).tolist())


def correlation_matrix(X: Floats) -> Floats:
    """The full matrix, for few columns. It has 0 where there is no correlation, and NaN for a constant column."""
    columns = _Columns(X)
    return np.where(np.outer(columns.varies, columns.varies), columns.between(slice(None), slice(None)), np.nan)


def correlated_pairs(X: Floats, threshold: float) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Blocks of the pairs of columns a < b with |r| above the threshold, as a, b and r."""
    return _Columns(X).pairs(threshold)


def correlated_groups(X: Floats, threshold: float) -> list[Group]:
    """Connected groups of columns. Each keeps the one with the highest mean |r| to the group, the first on a tie."""
    columns, component = _Columns(X), np.arange(X.shape[1])
    for a, b, _ in columns.pairs(threshold):
        component = _linked(component, a, b)
    return columns.groups(component)


def correlations(
    table: Table, threshold: float, limit: int = 10_000, most_columns: int = MOST_COLUMNS
) -> dict[str, Any]:
    """The `limit` strongest pairs of numeric columns, and the groups that all such pairs form."""
    if not 0 <= threshold <= 1:
        raise InvalidInputError("invalid_option", "The threshold of a correlation must be from 0 to 1.")
    names = [column.name for column in table.columns if column.has_numbers]
    if len(names) > most_columns:
        cure = "Upload fewer, or raise PATHWISE_MAX_CORRELATED_COLUMNS."
        raise TooLargeError("too_many_columns", f"Correlations take at most {most_columns:,} columns. {cure}")
    columns, component = _Columns(table.matrix(names)), np.arange(len(names))
    a, b, r, total = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), 0
    for more_a, more_b, more_r in columns.pairs(threshold):
        component, total = _linked(component, more_a, more_b), total + len(more_r)
        a, b, r = np.concatenate([a, more_a]), np.concatenate([b, more_b]), np.concatenate([r, more_r])
        if len(r) > limit:
            strongest = np.argpartition(-np.abs(r), limit)[:limit]
            a, b, r = a[strongest], b[strongest], r[strongest]
    return {
        "threshold": threshold,
        "total_pairs": total,
        "pairs": [{"a": names[a[i]], "b": names[b[i]], "r": float(r[i])} for i in np.lexsort((b, a, -np.abs(r)))],
        "groups": [
            {"keep": names[group.keep], "drop": [names[column] for column in group.drop]}
            for group in columns.groups(component)
        ],
    }


def _linked(component: Indices, a: Indices, b: Indices) -> Indices:
    """Merge the components that these pairs link, so that no pair has to be kept."""
    a, b = component[a], component[b]
    apart = a != b
    if not apart.any():
        return component
    links = coo_array((np.ones(apart.sum(), dtype=bool), (a[apart], b[apart])), shape=(len(component),) * 2)
    return np.asarray(connected_components(links, directed=False)[1][component], dtype=np.intp)
