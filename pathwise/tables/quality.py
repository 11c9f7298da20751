"""Signs that a table was recorded wrongly: codes for a missing value, wild values, and copied rows.

A few sums clear most columns, and a few columns clear most rows. Only the rest are looked at closely.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pathwise.arrays import CELLS_AT_ONCE, CELLS_IN_CACHE, Floats, Indices, Mask, blocks
from pathwise.errors import Notice, listed
from pathwise.tables.table import Table, name_rows

_RUNS = [int(digit * length) for digit in "789" for length in range(2, 9)]
HIGH_CODES = np.array([9, 98, 997, 998, 9997, 9998, 99.9, 99.99, 999.9, 999.99, 9999.9, *_RUNS])
LOW_CODES = np.array([*-HIGH_CODES, -7, -8])
# In an array of measurements these are ordinary values, so they count only in a narrower table.
WEAK_CODES, NARROW = np.array([0, -1]), 200

FEWEST_VALUES = 20
WILD_SHARE = 0.02  # more far values than this are a group of their own
WILD_RATIO = 4  # how many times as far from the median as the next value
TAIL = 20  # the values that show how heavy a column's own tail is
BY_CHANCE = 1e-3


def with_quality_warnings(table: Table) -> Table:
    """A table that was made from others is judged afresh."""
    numeric = np.array([column.type == "numeric" and column.levels is None for column in table.columns])
    rows = np.arange(table.rows)
    found = (*doubtful_values(table.values, table.names, numeric, rows), *duplicate_rows(table, rows))
    own = ("possible_missing_code", "extreme_values", "duplicate_rows")
    return replace(table, warnings=(*(notice for notice in table.warnings if notice.code not in own), *found))


def doubtful_values(values: Floats, names: Sequence[str], numeric: Mask, rows: Indices) -> Iterator[Notice]:
    """`values` is rows by columns, and `rows` are their places in the table."""
    if not values.size:
        return
    lows, highs, stretched = _ends(values)
    low_codes = np.r_[LOW_CODES, WEAK_CODES] if len(names) <= NARROW else LOW_CODES
    coded = {}
    for j in np.flatnonzero(numeric & (np.isin(highs, HIGH_CODES) | np.isin(lows, low_codes))).tolist():
        coded[names[j]] = rows[_coded(values[:, j], HIGH_CODES) | _coded(-values[:, j], -low_codes)]
    yield from _notice(
        "possible_missing_code",
        coded,
        "A value that often stands for 'missing', such as a run of nines, lies apart from all others in {}. "
        "If it is such a code, derive with the step `missing`, or upload with `missing_in=COLUMN:VALUE`.",
    )
    wild, suspects = dict[str, Indices](), np.flatnonzero(numeric & stretched)
    for block in blocks(len(suspects), len(values), 2 * CELLS_IN_CACHE):
        part = values.T[suspects[block]]
        far = _wild(part, len(names))
        wild |= {names[suspects[block][at]]: rows[far[at]] for at in np.flatnonzero(far.any(axis=1))}
    yield from _notice(
        "extreme_values",
        wild,
        "A few values lie far beyond all others in {}. One such value can decide a fit. "
        "Check them and their unit against the source, and correct or empty the wrong ones.",
    )


def _notice(code: str, rows_by_column: Mapping[str, Indices], message: str) -> Iterator[Notice]:
    if found := {name: rows for name, rows in rows_by_column.items() if len(rows)}:
        first, *others = found
        where = f"{first!r} ({name_rows(found[first])})" + (f", and in {listed(others)}" if others else "")
        yield Notice(code, message.format(where), tuple(found))


def _ends(values: Floats) -> tuple[Floats, Floats, Mask]:
    """Each column's least and greatest value, and whether one is as many SDs out as a wild value would be."""
    lows, highs, counts, sums, squares = np.empty((5, values.shape[1]))
    with np.errstate(all="ignore"):
        for block in blocks(values.shape[1], len(values), CELLS_IN_CACHE):
            part = values[:, block]
            lows[block], highs[block] = np.fmin.reduce(part), np.fmax.reduce(part)
            counts[block], sums[block] = len(part), np.einsum("ij->j", part)
            if np.isnan(sums[block]).any():
                gaps = np.isnan(part)
                part = np.where(gaps, 0, part)
                counts[block], sums[block] = len(part) - gaps.sum(axis=0), np.einsum("ij->j", part)
            squares[block] = np.einsum("ij,ij->j", part, part)
        means = sums / counts
        reach, variances = np.maximum(highs - means, means - lows), squares / counts - means**2
        # k equal values among n are never more than √(n/k) SDs out.
        ordinary = reach**2 <= np.minimum(24, 0.5 * counts / _most_wild(counts)) * variances
    return lows, highs, ~ordinary & (counts >= FEWEST_VALUES) & (highs > lows)


def _most_wild(counts: Floats) -> Floats:
    return np.asarray(np.maximum(np.floor(WILD_SHARE * counts), np.where(counts < 3 * FEWEST_VALUES, 1, 3)))


def _coded(values: Floats, codes: Floats) -> Mask:
    """The cells at the top of a column that hold one of `codes`, and lie apart from the rest."""
    nowhere = np.zeros(len(values), bool)
    if np.fmax.reduce(values) not in codes:
        return nowhere
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    # Codes come in sets, such as 98 for 'refused' and 99 for 'unknown'.
    for first in range(len(distinct) - 1, 1, -1):
        code, rest, count = distinct[first], distinct[:first], counts[first:].sum()
        if code not in codes:
            break
        gap, span = code - rest[-1], rest[-1] - rest[0]
        heaped = count >= 3 and gap > max(span / (5 if abs(code) <= 1 else 10), 2 * np.diff(rest[-5:]).max())
        if abs(code) <= 1:  # 0 or -1, below a measurement that is never negative
            apart = len(rest) >= 10 and rest[-1] <= 0 and (heaped or (code and count > max(counts[first - 1], 2)))
        else:
            apart = heaped or (gap > span and (count > 1 or abs(code) > 9))
        if apart:
            return np.asarray(values >= code)
    return nowhere


def _wild(columns: Floats, width: int) -> Mask:
    """Columns by rows: the values beyond a gap that the column's own tail does not explain.

    On the log of the distance from the median, the gap must be several times Hill's estimate from the values within
    it. A skewed laboratory value has a heavy tail, and so needs a wide gap. So does one of many columns.
    """
    ordered = np.sort(columns, axis=1)
    counts = np.full((len(ordered), 1), ordered.shape[1])
    incomplete = np.isnan(ordered[:, -1])
    counts[incomplete, 0] -= np.isnan(ordered[incomplete]).sum(axis=1)
    medians, most = np.take_along_axis(ordered, counts // 2, axis=1), _most_wild(counts.astype(float))
    steps, tail = np.arange(int(most.max()) + TAIL + 1), np.minimum(TAIL, counts // 5)
    beyond, far = steps[: int(most.max())], np.zeros(columns.shape, bool)
    with np.errstate(all="ignore"):
        for side, places in [(1, counts - 1 - steps), (-1, steps + 0 * counts)]:
            distances = side * (np.take_along_axis(ordered, places.clip(0, counts - 1), axis=1) - medians)
            logs = np.log(distances)
            sums, inner = np.cumsum(logs, axis=1), beyond + 1 + tail
            hill = (np.take_along_axis(sums, inner - 1, 1) - sums[:, beyond]) / tail - np.take_along_axis(
                logs, inner, 1
            )
            needed = np.maximum(np.log(WILD_RATIO), max(5, np.log(width) + 2) * hill)
            breaks = (logs[:, beyond] - logs[:, beyond + 1] > needed) & (beyond < most)
            broken = np.flatnonzero(breaks.any(axis=1))
            nearest = np.where(breaks, distances[:, beyond], np.inf)[broken].min(axis=1, keepdims=True)
            far[broken] |= side * (columns[broken] - medians[broken]) >= nearest
    return far


def duplicate_rows(table: Table, rows: Indices, ignoring: Collection[str] = ()) -> Iterator[Notice]:
    """Those of `rows` that repeat an earlier one, whatever their identifiers, where chance would not do that."""
    identifiers = [j for j, column in enumerate(table.columns) if column.type == "identifier"]
    compared = np.delete(np.arange(len(table.columns)), [*identifiers, *map(table.position, ignoring)])
    if not len(compared) or not len(copies := _repeats(table.values, rows, compared)):
        return
    originals = np.setdiff1d(rows, copies)
    certain = _improbable(table.values, originals, copies, compared)
    for j in identifiers:
        named = rows[~np.isnan(table.values[rows, j])]
        if 2 * len(np.unique(table.values[named, j])) > len(originals):  # it names patients, and not sites
            certain |= np.isin(copies, _repeats(table.values, named, np.r_[j, compared]))
    if certain.any():
        message = (
            f"{certain.sum()} of {len(rows)} rows repeat an earlier one: {name_rows(copies[certain])}. A copy counts "
            "twice, and one on the other side of a split makes performance look better than it is. "
            "Remove the copies, as the derive step `distinct` does."
        )
        yield Notice("duplicate_rows", message)


def _repeats(values: Floats, rows: Indices, columns: Indices) -> Indices:
    keys = _hashes(values, rows, _spread(columns, 4))
    ordered = np.sort(keys)
    rows = rows[np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]])]
    return np.delete(rows, np.unique(_hashes(values, rows, columns), return_index=True)[1])


def _hashes(values: Floats, rows: Indices, columns: Indices) -> np.ndarray:
    weights = np.random.default_rng(0).integers(2**64, size=len(columns), dtype=np.uint64) | 1
    keys = np.zeros(len(rows), np.uint64)
    for block in blocks(len(columns), len(rows)):
        cells = values.T[np.ix_(columns[block], rows)] + 0.0  # which makes -0 into 0
        bits = np.where(np.isnan(cells), np.inf, cells).view(np.uint64)
        keys += weights[block] @ (bits ^ (bits >> 32))
    return keys


def _improbable(values: Floats, originals: Indices, copies: Indices, columns: Indices) -> Mask:
    """In a table of a few coarse columns, different patients often agree in all of them."""
    count, each, any_pair, fine = len(originals), np.ones(len(copies)), 1.0, False
    for j in _spread(columns, min(max(CELLS_AT_ONCE // 4 // count, 8), 200)):
        known = values[originals, j]
        distinct, counts = np.unique(known[~np.isnan(known)], return_counts=True)
        if len(distinct):
            shares = (counts - 0.9) / count  # of the other rows that have a value, and never quite none
            cells = values[copies, j]
            each *= np.where(np.isnan(cells), 1, shares[distinct.searchsorted(cells).clip(max=len(distinct) - 1)])
            any_pair *= shares @ counts / count + (1 - counts.sum() / count) ** 2
            fine |= len(distinct) > max(count / 4, FEWEST_VALUES)
    pairs = (count + len(copies)) ** 2 / 2
    far_too_many = fine and len(copies) >= max(5, 20 * any_pair * pairs)
    return np.asarray((each * pairs < BY_CHANCE) | far_too_many)


def _spread(columns: Indices, most: int) -> Indices:
    return columns[:: -(-len(columns) // most)]
