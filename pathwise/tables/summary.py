"""Table 1: every column described within groups of patients, with a test of whether the groups differ."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr
from scipy.stats import chi2_contingency

from pathwise.arrays import Floats, Indices, mid_ranks
from pathwise.errors import InvalidInputError
from pathwise.tables.table import Table

MOST_GROUPS, MOST_LEVELS = 50, 200
_BLOCK_CELLS = 1 << 21
_QUANTILES = {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}

Json = dict[str, Any]


def summarize(table: Table, by: str | None = None) -> Json:
    """Without `by` there is one group, "all". Rows whose group is missing are left out, and counted."""
    groups: tuple[str, ...]
    if by is None:
        codes, groups = np.zeros(table.rows, dtype=np.intp), ("all",)
    else:
        by = table.column(by).name
        codes, groups = _grouping(table, by)
    ungrouped = int((codes < 0).sum())
    if ungrouped:
        table, codes = table.take(codes >= 0), codes[codes >= 0]
    members = {group: np.flatnonzero(codes == code) for code, group in enumerate(groups)}

    described: Json = {}
    numeric = [column.name for column in table.columns if column.levels is None and column.name != by]
    step = max(_BLOCK_CELLS // table.rows, 1)
    for start in range(0, len(numeric), step):
        names = numeric[start : start + step]
        described.update(zip(names, _numeric(table.matrix(names), members), strict=True))
    for column in table.columns:
        if column.type == "categorical" and column.name != by and len(column.levels or ()) <= MOST_LEVELS:
            described[column.name] = _categorical(*table.codes(column.name), members)
    return {
        "by": by,
        "groups": {group: len(rows) for group, rows in members.items()},
        "rows_without_group": ungrouped,
        "columns": {name: described[name] for name in table.names if name in described},
        "left_out": [name for name in table.names if name not in described and name != by],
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


def _numeric(values: Floats, members: dict[str, Indices]) -> list[Json]:
    overall = _statistics(values)
    within = {group: _statistics(values[rows]) for group, rows in members.items()} if len(members) > 1 else None
    within = within or dict.fromkeys(members, overall)
    test = {1: None, 2: "wilcoxon"}.get(len(members), "kruskal_wallis")
    p = _rank_test(values, list(members.values())) if test else np.full(values.shape[1], np.nan)
    return [
        {
            "type": "numeric",
            "overall": overall[column],
            "by": {group: statistics[column] for group, statistics in within.items()},
            "test": test,
            "p": value,
        }
        for column, value in enumerate(_json_numbers(p))
    ]


def _statistics(values: Floats) -> list[Json]:
    ordered = np.sort(values, axis=0)  # NaN last
    n = (~np.isnan(values)).sum(axis=0)
    columns = np.arange(values.shape[1])
    with np.errstate(all="ignore"):
        mean = np.nansum(values, axis=0) / n
        variance = np.nansum((values - mean) ** 2, axis=0) / np.where(n > 1, n - 1, np.nan)
        found = {"mean": mean, "sd": np.sqrt(variance)}
        for name, share in _QUANTILES.items():
            place = np.maximum(n - 1, 0) * share
            low, high = ordered[np.floor(place).astype(int), columns], ordered[np.ceil(place).astype(int), columns]
            found[name] = low + (high - low) * (place % 1)
    fields = {"n": n.tolist(), "missing": (len(values) - n).tolist()}
    fields |= {name: _json_numbers(numbers) for name, numbers in found.items()}
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]


def _rank_test(values: Floats, members: list[Indices]) -> Floats:
    """Wilcoxon's rank-sum test for two groups, and Kruskal-Wallis for more.

    Both are written with the variance of the mid-ranks themselves, which is the correction for ties.
    """
    present = ~np.isnan(values)
    n = present.sum(axis=0)
    ranks = np.where(present, _ranks(np.where(present, values, np.inf)) - (n - 1) / 2, 0.0)
    sums = np.array([ranks[rows].sum(axis=0) for rows in members])
    sizes = np.array([present[rows].sum(axis=0) for rows in members])
    with np.errstate(all="ignore"):
        variance = (ranks**2).sum(axis=0) / (n - 1)
        if len(members) == 2:
            p = 2 * ndtr(-np.maximum(np.abs(sums[0]) - 0.5, 0) / np.sqrt(variance * sizes[0] * sizes[1] / n))
        else:
            p = chdtrc((sizes > 0).sum(axis=0) - 1, np.nansum(sums**2 / sizes, axis=0) / variance)
    return np.where(((sizes > 0).sum(axis=0) > 1) & (variance > 0), p, np.nan)


def _ranks(values: Floats) -> Floats:
    """0-based mid-ranks within each column. Ties need no stable sort, which takes several times as long."""
    columns = np.ascontiguousarray(values.T)
    ranks = np.empty_like(columns)
    np.put_along_axis(ranks, columns.argsort(axis=1), mid_ranks(np.sort(columns, axis=1)), axis=1)
    return ranks.T


def _categorical(codes: Indices, levels: tuple[str, ...], members: dict[str, Indices]) -> Json:
    # The first count of each group is of its missing cells.
    counts = np.array([np.bincount(codes[rows] + 1, minlength=len(levels) + 1) for rows in members.values()])
    observed = counts[counts[:, 1:].any(axis=1), 1:]
    return {
        "type": "categorical",
        "overall": _frequencies(counts.sum(axis=0), levels),
        "by": {group: _frequencies(row, levels) for group, row in zip(members, counts, strict=True)},
        "test": "chi_squared" if len(members) > 1 else None,
        "p": float(chi2_contingency(observed).pvalue) if min(observed.shape) > 1 else None,
    }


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
