"""Harrell's concordance in O(n log n).

A pair is comparable when one row has its event while the other is still followed: for longer, or censored at that very
time. It is concordant when the event has the higher prediction, and counts half when the predictions are equal.
"""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.metrics.intervals import Ranking
from pathwise.metrics.survival import FollowUp


def concordance(follow_up: FollowUp, eta: Floats) -> Floats:
    """One value per row of `eta`."""
    order, events, outlived_by = _comparable(follow_up)
    if not outlived_by.any():
        return np.full(len(eta), np.nan)
    ranks = _dense_ranks(eta[:, order])
    concordant: Floats = _count_below(ranks, np.zeros_like(events), outlived_by, ranks[:, events]).sum(axis=1)
    return concordant / int(outlived_by.sum())


def concordance_with_variance(follow_up: FollowUp, eta: Floats) -> Ranking:
    """The concordance of one set of predictions, and its infinitesimal jackknife variance."""
    order, events, outlived_by = _comparable(follow_up)
    total = int(outlived_by.sum())
    if not total:
        return Ranking(np.nan, np.nan, len(events), 0)
    ranks = _dense_ranks(eta[None, order])
    as_event = _count_below(ranks, np.zeros_like(events), outlived_by, ranks[:, events])[0]
    first_outlived = outlived_by.searchsorted(np.arange(len(order)), "right")
    outlives = len(events) - first_outlived
    as_survivor = outlives - _count_below(ranks[:, events], first_outlived, first_outlived + outlives, ranks)[0]
    value = float(as_event.sum() / total)
    influence = as_survivor - value * outlives
    influence[events] += as_event - value * outlived_by
    return Ranking(value, float(influence @ influence / total**2), len(events), int(outlived_by.max()))


def _comparable(follow_up: FollowUp) -> tuple[Indices, Indices, Indices]:
    """Rows by falling time; the events' places in that order; and how many leading rows outlive each event."""
    order = np.lexsort((follow_up.event, -follow_up.time))
    events = np.flatnonzero(follow_up.event[order])
    falling = -follow_up.time[order][events]
    return order, events, events[falling.searchsorted(falling, "left")]


def _dense_ranks(values: Floats) -> Indices:
    order = values.argsort(axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, (np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0).cumsum(axis=1), axis=1)
    return ranks


def _count_below(ranks: Indices, starts: Indices, stops: Indices, queries: Indices) -> Floats:
    """Per row and query, how many of `ranks[start:stop]` are smaller than the query, with equal ones as halves.

    This is a wavelet matrix: from the highest bit down, the ranks are split stably by that bit, and each range follows
    the ranks that agree with its query so far. All rows and queries advance together.
    """
    offsets = np.arange(len(ranks))[:, None] * ranks.shape[1]
    starts, stops, flat = starts + offsets, stops + offsets, ranks.ravel()
    below = np.zeros(queries.shape, np.intp)
    zeros_before = np.zeros(flat.size + 1, np.intp)
    for bit in reversed(range(int(max(flat.max(), queries.max())).bit_length())):
        zero = (flat & (1 << bit)) == 0
        np.cumsum(zero, out=zeros_before[1:])
        at_start, at_stop = zeros_before[starts], zeros_before[stops]
        one = (queries & (1 << bit)) != 0
        below += one * (at_stop - at_start)
        starts = np.where(one, zeros_before[-1] + starts - at_start, at_start)
        stops = np.where(one, zeros_before[-1] + stops - at_stop, at_stop)
        flat = np.concatenate([flat[zero], flat[~zero]])
    return np.asarray(below + (stops - starts) / 2)
