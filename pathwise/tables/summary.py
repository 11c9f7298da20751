"""Table 1: every column described within groups of patients, with a test of whether the groups differ."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from pathwise.arrays import CELLS_IN_CACHE, Floats, Indices, Mask, blocks, mid_ranks
from pathwise.errors import InvalidInputError
from pathwise.paging import next_page
from pathwise.tables.contingency import independence
from pathwise.tables.table import Table

MOST_GROUPS, MOST_LEVELS = 50, 200
SKEWED_FROM = 1.0  # the size of the third standardised moment
BINARY = ("0", "1")
_QUANTILES = {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}

Json = dict[str, Any]


def summarize(table: Table, by: str | None = None, page: slice | None = None) -> Json:
    """Without `by` there is one group, "all". Rows whose group is missing are left out, and counted.

    With `page`, only those of the table's columns are described.
    """
    groups: tuple[str, ...]
    if by is None:
        codes, groups = np.zeros(table.rows, dtype=np.intp), ("all",)
    else:
        by = table.column(by).name
        codes, groups = _grouping(table, by)
    following = next_page(page, len(table.columns))
    if page is not None:
        table = Table(table.columns[page], table.values[:, page])
    ungrouped = int((codes < 0).sum())
    if ungrouped:
        table, codes = table.take(codes >= 0), codes[codes >= 0]
    members = {group: np.flatnonzero(codes == code) for code, group in enumerate(groups)}

    described: Json = {}
    counted: dict[str, tuple[tuple[str, ...], Indices]] = {}
    numeric = [column.name for column in table.columns if column.has_numbers and column.name != by]
    for block in blocks(len(numeric), table.rows, CELLS_IN_CACHE):
        names = numeric[block]
        values = table.matrix(names).T
        described.update(zip(names, _numeric(values, codes, groups), strict=True))
        for at, counts in zip(*_binary_counts(values, members.values()), strict=True):
            counted[names[at]] = BINARY, counts
            described[names[at]]["skewed"] = False
    for column in table.columns:
        if column.type == "categorical" and column.name != by and len(column.levels or ()) <= MOST_LEVELS:
            cells, levels = table.codes(column.name)
            described[column.name] = {"type": "categorical", "overall": {}, "by": {group: {} for group in groups}}
            counted[column.name] = levels, _level_counts(cells, len(levels), members.values())
    _add_counts(described, counted)
    return {
        "by": by,
        "groups": {group: len(rows) for group, rows in members.items()},
        "rows_without_group": ungrouped,
        "columns": {name: described[name] for name in table.names if name in described},
        "left_out": [name for name in table.names if name not in described and name != by],
        **following,
    }


def _grouping(table: Table, by: str) -> tuple[Indices, tuple[str, ...]]:
    codes, groups = table.codes(by)
    if not 0 < len(groups) <= MOST_GROUPS:
        raise InvalidInputError(
            "invalid_grouping",
            f"Column {by!r} has {len(groups)} distinct values. Summarise by one that has from 1 to {MOST_GROUPS}.",
            [by],
        )
    return codes, groups


def _numeric(values: Floats, codes: Indices, groups: tuple[str, ...]) -> list[Json]:
    """`values` holds one column of the table in each row. One sort serves every group's quantiles and the ranks."""
    values = np.where(np.isnan(values), np.inf, values)  # gaps still come last, and the sort is quicker without NaN
    order = values.argsort(axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    overall, p = _statistics(ordered), np.full(len(values), np.nan)
    within, test = dict.fromkeys(groups, overall), None
    if len(groups) > 1:
        sides = codes[order].ravel()
        places = [np.flatnonzero(sides == code).reshape(len(values), -1) for code in range(len(groups))]
        within = {group: _statistics(ordered.take(cells)) for group, cells in zip(groups, places, strict=True)}
        p, test = _rank_test(ordered, places), "wilcoxon" if len(groups) == 2 else "kruskal_wallis"
    return [
        {
            "type": "numeric",
            "overall": overall[column],
            "by": {group: statistics[column] for group, statistics in within.items()},
            "test": test,
            "p": value,
            "skewed": skewed,
        }
        for column, (value, skewed) in enumerate(zip(_json_numbers(p), _is_skewed(ordered).tolist(), strict=True))
    ]


def _is_skewed(ordered: Floats) -> Mask:
    present = np.isfinite(ordered)
    with np.errstate(all="ignore"):
        n, shifted = present.sum(axis=1), np.where(present, ordered - ordered[:, :1], 0.0)
        centred = (shifted - (shifted.sum(axis=1) / n)[:, None]) * present
        squares = centred**2
        skewness = np.sqrt(n) * np.einsum("ji,ji->j", squares, centred) / squares.sum(axis=1) ** 1.5
    return np.asarray(np.abs(skewness) > SKEWED_FROM)


def _statistics(ordered: Floats) -> list[Json]:
    present, columns = np.isfinite(ordered), np.arange(len(ordered))
    n = present.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = np.where(present, ordered, 0.0).sum(axis=1) / n
        squares = (np.where(present, ordered - mean[:, None], 0.0) ** 2).sum(axis=1)
        found = {"mean": mean, "sd": np.sqrt(squares / np.where(n > 1, n - 1, np.nan))}
        for name, share in _QUANTILES.items():
            place = np.maximum(n - 1, 0) * share
            low, high = ordered[columns, np.floor(place).astype(int)], ordered[columns, np.ceil(place).astype(int)]
            found[name] = low + (high - low) * (place % 1)
    fields = {"n": n.tolist(), "missing": (ordered.shape[1] - n).tolist()}
    fields |= {name: _json_numbers(numbers) for name, numbers in found.items()}
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]


def _rank_test(ordered: Floats, places: list[Indices]) -> Floats:
    """Wilcoxon's rank-sum test for two groups, and Kruskal-Wallis for more. `places` are each group's cells.

    Both are written with the variance of the mid-ranks themselves, which is the correction for ties.
    """
    present = np.isfinite(ordered)
    n = present.sum(axis=1)
    ranks = np.where(present, mid_ranks(ordered) - (n[:, None] - 1) / 2, 0.0)
    sums = np.array([ranks.take(cells).sum(axis=1) for cells in places])
    sizes = np.array([present.take(cells).sum(axis=1) for cells in places])
    with np.errstate(all="ignore"):
        variance = (ranks**2).sum(axis=1) / (n - 1)
        if len(places) == 2:
            p = 2 * ndtr(-np.maximum(np.abs(sums[0]) - 0.5, 0) / np.sqrt(variance * sizes[0] * sizes[1] / n))
        else:
            p = chdtrc((sizes > 0).sum(axis=0) - 1, np.nansum(sums**2 / sizes, axis=0) / variance)
    return np.where(((sizes > 0).sum(axis=0) > 1) & (variance > 0), p, np.nan)


def _level_counts(codes: Indices, levels: int, members: Iterable[Indices]) -> Indices:
    """Groups by levels, after a first count of each group's missing cells."""
    return np.array([np.bincount(codes[rows] + 1, minlength=levels + 1) for rows in members])


def _binary_counts(values: Floats, members: Iterable[Indices]) -> tuple[Indices, Indices]:
    """The rows of `values` that hold only 0 and 1, and for each of them its `_level_counts`."""
    kinds = np.array([np.isnan(values), values == 0, values == 1])
    binary = np.flatnonzero(np.all(kinds.any(axis=0), axis=1) & ~kinds[0].all(axis=1))
    kinds = kinds[:, binary]
    return binary, np.array([kinds[:, :, rows].sum(axis=2) for rows in members]).transpose(2, 0, 1)


def _add_counts(described: Json, counted: dict[str, tuple[tuple[str, ...], Indices]]) -> None:
    """Counts and their test, which for a 0/1 column replaces the rank test."""
    tests = independence([counts[:, 1:] for _, counts in counted.values()])
    for (name, (levels, counts)), (test, p) in zip(counted.items(), tests, strict=True):
        column = described[name]
        for spread, row in zip([column["overall"], *column["by"].values()], [counts.sum(axis=0), *counts], strict=True):
            spread |= _frequencies(row, levels)
        column |= {"test": test if len(counts) > 1 else None, "p": p}


def _frequencies(counts: Indices, levels: tuple[str, ...]) -> Json:
    missing, *found = counts.tolist()
    n = sum(found)
    return {
        "n": n,
        "missing": missing,
        "counts": dict(zip(levels, found, strict=True)),
        "percent": {level: 100 * count / n if n else None for level, count in zip(levels, found, strict=True)},
    }


def _json_numbers(numbers: Floats) -> list[float | None]:
    return [number if math.isfinite(number) else None for number in numbers.tolist()]
