"""How closely one column follows an outcome. Every function takes the rows in which the column has a value.

`level` is the largest probability at which a resemblance no longer counts as chance.
"""

from functools import cached_property

import numpy as np
from scipy.special import bdtrc, betaln, chdtrc, ndtr, xlogy

from pathwise.arrays import Floats, mid_ranks

FEW_VALUES = 4  # a number with no more values than this is taken for a code
COPY = 0.9999  # a correlation
# Youden's index of a recoded copy with errors. The best single measurements of the Wisconsin data stay below it.
CODED_COPY = 0.85
DAYS = np.array([1, 7, 30, 30.4375, 365.25])
UNIT_RATIOS = np.unique(DAYS[:, None] / DAYS)


class Values:
    """A column's values, in order of size unless they are levels."""

    def __init__(self, x: Floats, *, categorical: bool = False) -> None:
        self.x, self.categorical = x, categorical
        _, self.codes, self.counts = np.unique(x, return_inverse=True, return_counts=True)
        self.coded = categorical or len(self.counts) <= FEW_VALUES

    @cached_property
    def ranks(self) -> Floats:
        return np.asarray((np.cumsum(self.counts) - self.counts / 2)[self.codes], float)

    def means(self, y: Floats) -> Floats:
        return np.asarray(np.bincount(self.codes, y) / self.counts)


def correlation(a: Floats, b: Floats) -> float:
    """Its size, or 0 if either is constant."""
    if not len(a) or a.min() == a.max() or b.min() == b.max():
        return 0.0
    a, b = (a - a.mean()) / np.ptp(a), (b - b.mean()) / np.ptp(b)
    return float(abs(a @ b) / np.sqrt(a @ a) / np.sqrt(b @ b))


def ranks_of(values: Floats) -> Floats:
    order, ranks = np.argsort(values), np.empty(len(values))
    ranks[order] = mid_ranks(values[order][None])[0]
    return ranks


def independence(events: Floats, counts: Floats) -> Floats:
    """The G-test's p-value, from the events and the rows at each level, which run along the first axis."""

    def log_likelihood(k: Floats, n: Floats) -> Floats:
        return np.asarray(xlogy(k, k) + xlogy(n - k, n - k) - xlogy(n, n))

    gain = log_likelihood(events, counts).sum(axis=0) - log_likelihood(events.sum(axis=0), counts.sum(axis=0))
    return np.asarray(chdtrc(len(counts) - 1, 2 * np.maximum(gain, 0)))


# Against classes or events


def chance_of_separating(column: Values, y: Floats) -> float | None:
    """None unless the column tells the classes apart in every row."""
    rates = column.means(y)
    if ((rates > 0) & (rates < 1)).any() or (not column.coded and np.count_nonzero(np.diff(rates)) > 1):
        return None
    rows, events, ways = len(y), y.sum(), len(rates) if column.coded else 1
    return float(np.exp(min(ways * np.log(2) + np.log(rows + 1) + betaln(events + 1, rows - events + 1), 0)))


def nearly_the_class(column: Values, y: Floats, level: float, *, strong_markers: bool) -> bool:
    """With `strong_markers`, as among genes, a measurement must look like the two codes themselves."""
    events = np.bincount(column.codes, y).astype(float)
    ones, zeros = events / y.sum(), (column.counts - events) / (len(y) - y.sum())
    if column.coded:
        # A row is judged by the others of its level, or a column of many rare levels would seem to know every row.
        others = np.maximum(column.counts - 1, 1)
        found = ones @ ((events - 1) / others > y.mean()) + zeros @ ((events / others < y.mean()) & (column.counts > 1))
        return bool(found - 1 >= CODED_COPY and independence(events, column.counts.astype(float)) < level)
    rarer = min(y.sum(), len(y) - y.sum())
    if correlation(column.x, y) >= 0.95:
        return bool(rarer >= 5)
    youden, misordered = np.abs(np.cumsum(ones - zeros)).max(), 0.5 - abs(ones @ (np.cumsum(zeros) - zeros / 2) - 0.5)
    # Each must hold with room for its sampling error.
    one_cut = youden - 2 * np.sqrt((1 - youden + 1 / rarer) / rarer) >= CODED_COPY
    return not strong_markers and bool(one_cut or misordered + np.sqrt((misordered + 0.5 / rarer) / rarer) <= 0.02)


def nested_event(column: Values, y: Floats) -> bool:
    """One of two values all but rules a class out, as being free of progression rules out death from the disease."""
    if len(column.counts) != 2:
        return False
    events = np.bincount(column.codes, y)
    seen, expected = np.r_[events, column.counts - events], np.outer([y.mean(), 1 - y.mean()], column.counts).ravel()
    return bool(((expected >= 25) & (seen <= expected / 100)).any())


# Against a time or a continuous outcome


def nearly_the_number(column: Values, t: Floats, least: float) -> bool:
    """It has the same order, with a rank correlation of `least`; or is a copy with errors; or is `t` in bands."""
    if len(t) < 10 or len(column.counts) < 2:
        return False
    if not column.categorical:
        r = min(correlation(column.ranks, ranks_of(t)), COPY)
        if r >= least and np.arctanh(r) - 3 / np.sqrt(len(t) - 3) >= np.arctanh(0.9):
            return True
        if r > 0.5 and _on_one_line(column.x, t):
            return True
    unusual = len(t) - column.counts.max()
    if unusual < 12 or (len(column.counts) > min(12, len(t) / 5)):
        return False
    # Among equal outcomes the worst order is taken, since the table's own may follow the column.
    bands = ranks_of(column.means(t))[column.codes]
    return bool(np.count_nonzero(bands[np.lexsort((-bands, t))] != np.sort(bands)) <= unusual / 15)


def _on_one_line(x: Floats, t: Floats) -> bool:
    """Whether four rows in five lie on a line, to within rounding. Medians find the line in spite of the others."""
    low, high = np.array_split(np.argsort(t)[len(t) % 2 :], 2)
    apart = t[high] > t[low]
    if not apart.any() or not (slope := np.median((x[high] - x[low])[apart] / (t[high] - t[low])[apart])):
        return False
    residuals = x / slope - t
    close = np.abs(residuals - np.median(residuals)) <= 0.02 * np.subtract(*np.percentile(t, [75, 25]))
    return bool(close.mean() >= 0.8 and len(np.unique(t[close])) >= 8)


def shares_times(column: Values, time: Floats, level: float) -> bool:
    """Two endpoints end on the same day in every patient who had neither, or both at once. Units may differ."""
    usable = (column.x > 0) & (time > 0)
    if column.coded or (count := int(usable.sum())) < 10:
        return False
    x, time = np.log(column.x[usable]), np.log(time[usable])
    ratios, ordered, tolerance = np.sort(x - time), np.sort(time), 0.01
    units = np.log(UNIT_RATIOS)
    matches = ratios.searchsorted(units + tolerance) - ratios.searchsorted(units - tolerance)
    unit, matched = units[matches.argmax()], int(matches.max())
    if matched < 0.2 * count or len(np.unique(time[np.abs(x - time - unit) <= tolerance])) < 6:
        return False
    chance = (ordered.searchsorted(x - unit + tolerance) - ordered.searchsorted(x - unit - tolerance)).mean() / count
    return bool(matched >= 3 * chance * count and bdtrc(matched - 1, count, chance) < level / len(units))


def associated(column: Values, outcome: Floats) -> bool:
    """Clearly, if not closely."""
    ranks = ranks_of(outcome)
    if column.categorical and len(column.counts) > 2:
        r = correlation(column.means(ranks)[column.codes], ranks)
        return r >= 0.2 and bool(chdtrc(len(column.counts) - 1, r**2 * len(ranks)) < 0.01)
    r = correlation(column.ranks, ranks)
    return r >= 0.2 and bool(2 * ndtr(-r * np.sqrt(len(ranks))) < 0.01)
