"""Tests of independence in tables of counts: chi-squared, or Fisher's where an expected count is small."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, gammaln, softmax

from pathwise.arrays import Floats, Indices

TestName = Literal["chi_squared", "fisher", "fisher_simulated"]
Margins = tuple[tuple[int, ...], tuple[int, ...]]

SMALL_EXPECTED = 5
# Tables to list, or cells to draw: for all of Fisher's tests together, and the least and most for one pair of margins.
WORK, LEAST_WORK, MOST_WORK = 20_000_000, 3_000, 2_000_000
FEWEST_DRAWS, MOST_DRAWS = 200, 100_000
# However little work is allowed, drawing goes on up to `SURE_DRAWS` until this many tables are as unlikely.
FEWEST_HITS, SURE_DRAWS = 5, 10_000
MERGE_FROM = 500  # fewer partial tables cost less to keep apart
TIE = 1e-7  # in a log probability


class Independence(NamedTuple):
    test: TestName
    p: float | None  # None without two rows and two columns that hold counts


def independence(tables: Sequence[Indices]) -> list[Independence]:
    """One test for each table. Those with the same margins share the work of Fisher's."""
    results = [Independence("chi_squared", None)] * len(tables)
    small: dict[Margins, list[int]] = defaultdict(list)
    for at, table in enumerate(tables):
        rows, columns = (tuple(sorted(filter(None, table.sum(axis).tolist()))) for axis in (1, 0))
        if min(len(rows), len(columns)) < 2:
            continue
        if rows[0] * columns[0] < SMALL_EXPECTED * sum(rows):
            small[(rows, columns) if len(rows) <= len(columns) else (columns, rows)].append(at)
        else:
            results[at] = Independence("chi_squared", _chi_squared(table, (len(rows) - 1) * (len(columns) - 1)))
    work = min(max(WORK // max(len(small), 1), LEAST_WORK), MOST_WORK)
    for margins, places in small.items():
        observed = np.array([_log_factorial(tables[at]).sum() for at in places])
        test, p_values = _fisher(margins, observed, work)
        for at, p in zip(places, p_values.tolist(), strict=True):
            results[at] = Independence(test, min(p, 1.0))
    return results


def _chi_squared(table: Indices, freedom: int) -> float:
    """Pearson's test, with Yates's correction for 2 x 2."""
    expected = table.sum(axis=1)[:, None] * (table.sum(axis=0) / table.sum())
    gaps = np.maximum(np.abs(table - expected) - (0.5 if freedom == 1 else 0.0), 0.0)
    return float(chdtrc(freedom, (gaps**2 / (expected + (expected == 0))).sum()))


def _log_factorial(counts: Indices) -> Floats:
    return np.asarray(gammaln(counts + 1))


def _fisher(margins: Margins, observed: Floats, work: int) -> tuple[TestName, Floats]:
    """The chance, given the margins, of a table at most as likely as each observed one (Freeman and Halton, 1951).

    A table's probability is proportional to exp(-rarity), where its rarity is Σ log(count!).
    """
    from scipy.stats import random_table  # it adds half a second to every start, and is seldom needed

    if listed := _all_tables(margins, work):
        rarities, copies = listed
        return "fisher", _tail(rarities, softmax(np.log(copies) - rarities), observed)
    draws = min(max(work // (len(margins[0]) * len(margins[1])), FEWEST_DRAWS), MOST_DRAWS)
    random, rarities = np.random.default_rng(0), np.empty(0)
    while True:
        drawn = random_table.rvs(*margins, size=draws, random_state=random)
        rarities = np.append(rarities, _log_factorial(drawn).sum(axis=(1, 2)))
        hits = _tail(rarities, np.ones(len(rarities)), observed)
        if hits.min() >= FEWEST_HITS or len(rarities) >= SURE_DRAWS:
            return "fisher_simulated", (hits + 1) / (len(rarities) + 1)


def _all_tables(margins: Margins, most: int) -> tuple[Floats, Floats] | None:
    """The rarities of all tables with these margins, and how many tables have each. None if there are too many.

    Cells are filled column by column, in every way that the margins allow. The last column takes what is left.
    """
    left, rarities, copies = np.array([margins[0]]), np.zeros(1), np.ones(1)
    for total in margins[1][:-1]:
        if len(left) > MERGE_FROM:
            left, rarities, copies = _merged(left, rarities, copies)
        unplaced = np.full(len(left), total)
        for row in range(left.shape[1]):
            least = np.maximum(unplaced - left[:, row + 1 :].sum(axis=1), 0)
            ways = np.minimum(unplaced, left[:, row]) - least + 1
            ends = ways.cumsum()
            if (most := most - ends[-1]) < 0:
                return None
            parent = np.repeat(np.arange(len(ways)), ways)
            count = np.arange(ends[-1]) + (least + ways - ends)[parent]
            left, unplaced, copies = left[parent], unplaced[parent] - count, copies[parent]
            left[:, row] -= count
            rarities = rarities[parent] + _log_factorial(count)
    return rarities + _log_factorial(left).sum(axis=1), copies


def _merged(left: Indices, rarities: Floats, copies: Floats) -> tuple[Indices, Floats, Floats]:
    """Partial tables that are equally rare, and have the same totals left in any order, can be finished as one."""
    left = np.sort(left, axis=1)
    order = np.lexsort((rarities, *left.T))
    left, rarities = left[order], rarities[order]
    differs = np.diff(left, axis=0).any(axis=1) | (np.diff(rarities) > TIE / 1000)
    starts = np.flatnonzero(np.append(True, differs))
    return left[starts], rarities[starts], np.add.reduceat(copies[order], starts)


def _tail(rarities: Floats, weights: Floats, observed: Floats) -> Floats:
    """The total weight of the tables that are at least as rare as each observed one."""
    order = np.argsort(-rarities)
    return np.asarray(np.append(0, weights[order].cumsum())[np.searchsorted(-rarities[order], TIE - observed)])
