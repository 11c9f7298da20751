"""Harrell's concordance in O(n log n).

A pair is comparable when one row has its event while the other, of the same stratum, is at risk and goes on: followed
for longer, or censored at that very time. It is concordant when the event has the higher prediction, and counts half
when the predictions are equal. A pair weighs the product of its rows' weights.
"""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.metrics.censoring import Censoring
from pathwise.metrics.intervals import Ranking, two_sided_p
from pathwise.metrics.survival import FollowUp
from pathwise.weighting import Weights, effective_size, of_rows, or_ones


def concordance(follow_up: FollowUp, eta: Floats) -> Floats:
    """One value per row of `eta`."""
    concordant, total = np.zeros(len(eta)), 0.0
    for rows, stratum in follow_up.each_stratum():
        events, below, comparable = _as_events(stratum, _dense_ranks(eta[:, rows]))
        concordant += below @ stratum.counts[events]
        total += float(comparable @ stratum.counts[events])
    return concordant / total if total else np.full(len(eta), np.nan)


def concordance_with_variance(follow_up: FollowUp, eta: Floats, event_weights: Weights = None) -> Ranking:
    """The concordance of one set of predictions, and its infinitesimal jackknife variance."""
    value, influence = concordance_influence(follow_up, eta, event_weights)
    events, size = follow_up.event == 1, effective_size(follow_up.weights, len(eta))
    if follow_up.patients is not None:
        _, firsts, patients = np.unique(follow_up.patients, return_index=True, return_inverse=True)
        influence = np.bincount(patients, influence).astype(float)
        size = effective_size(of_rows(follow_up.weights, firsts), len(firsts))
    cases = effective_size(of_rows(follow_up.weights, events), int(events.sum()))
    return Ranking(value, float(influence @ influence), cases, size)


def uno_concordance(follow_up: FollowUp, eta: Floats) -> Ranking:
    """Each event's pairs weigh 1 / G², so that censoring does not choose them (Uno and others, 2011).

    With entry times it is undefined, since G then does not say who could be observed.
    """
    if follow_up.start is not None:
        return Ranking(np.nan, np.nan, 0, 0)
    return concordance_with_variance(follow_up, eta, Censoring.of(follow_up).inverse() ** 2)


def paired_concordance(follow_up: FollowUp, first: Floats, second: Floats) -> tuple[float, float, float]:
    """The first concordance minus the second on the same rows, its standard error, and the two-sided p-value."""
    (a, on_a), (b, on_b) = (concordance_influence(follow_up, eta) for eta in (first, second))
    se = float(
        np.linalg.norm(on_a - on_b if follow_up.patients is None else np.bincount(follow_up.patients, on_a - on_b))
    )
    return a - b, se, two_sided_p(a - b, se)


def concordance_influence(follow_up: FollowUp, eta: Floats, event_weights: Weights = None) -> tuple[float, Floats]:
    """The concordance, and each row's influence on it. `event_weights` multiply a row's pairs as the event."""
    concordant, pairs = np.zeros((2, len(eta)))
    for rows, stratum in follow_up.each_stratum():
        ranks, places = _dense_ranks(eta[None, rows]), np.arange(len(eta))[rows]
        events, below, comparable = _as_events(stratum, ranks)
        as_event = stratum.counts[events] * or_ones(event_weights, len(eta))[places[events]]
        above, outlived = _as_survivors(stratum, ranks, events, as_event)
        concordant[rows], pairs[rows] = stratum.counts * above, stratum.counts * outlived
        concordant[places[events]] += as_event * below[0]
        pairs[places[events]] += as_event * comparable
    if not pairs.sum() > 0:
        return np.nan, np.full(len(eta), np.nan)
    # Every pair was counted from both ends.
    value = float(np.clip(concordant.sum() / pairs.sum(), 0, 1))
    return value, (concordant - value * pairs) / (pairs.sum() / 2)


def _as_events(stratum: FollowUp, ranks: Indices) -> tuple[Indices, Floats, Floats]:
    """The events by falling time, and the weight of the rows that outlive each: those ranked below it, and all."""
    order = np.lexsort((stratum.event, -stratum.time))
    places = np.flatnonzero(stratum.event[order])
    events, falling = order[places], -stratum.time[order[places]]

    def among_first(order: Indices, stops: Indices) -> tuple[Floats, Floats]:
        below = _count_below(
            ranks[:, order], of_rows(stratum.weights, order), np.zeros_like(stops), stops, ranks[:, events]
        )
        return below, np.append(0, stratum.counts[order].cumsum())[stops]

    below, comparable = among_first(order, places[falling.searchsorted(falling, "left")])
    if stratum.start is not None:
        order = np.argsort(-stratum.start)
        absent_below, absent = among_first(order, (-stratum.start[order]).searchsorted(falling, "right"))
        below, comparable = below - absent_below, comparable - absent
    return events, below, comparable


def _as_survivors(stratum: FollowUp, ranks: Indices, events: Indices, weights: Floats) -> tuple[Floats, Floats]:
    """The weight of the `events` that each row outlives: those ranked above it, and all."""
    falling, time = -stratum.time[events], -stratum.time
    starts = np.where(stratum.event == 1, falling.searchsorted(time, "right"), falling.searchsorted(time, "left"))
    stops = np.full(len(time), len(events)) if stratum.start is None else falling.searchsorted(-stratum.start, "left")
    sums = np.append(0, weights.cumsum())
    outlived = sums[stops] - sums[starts]
    return outlived - _count_below(ranks[:, events], weights, starts, stops, ranks)[0], outlived


def _dense_ranks(values: Floats) -> Indices:
    order = values.argsort(axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, (np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0).cumsum(axis=1), axis=1)
    return ranks


def _count_below(ranks: Indices, weights: Weights, starts: Indices, stops: Indices, queries: Indices) -> Floats:
    """Per row and query, the weight of the `ranks[start:stop]` that are below the query, and half that of equal ones.

    This is a wavelet matrix: from the highest bit down, the ranks are split stably by that bit, and each range follows
    the ranks that agree with its query so far. All rows and queries advance together.
    """
    offsets = np.arange(len(ranks))[:, None] * ranks.shape[1]
    starts, stops, flat = starts + offsets, stops + offsets, ranks.ravel()
    below, counts = np.zeros(queries.shape), None if weights is None else np.tile(weights, len(ranks))
    zeros_before = np.zeros(flat.size + 1, np.intp)
    for bit in reversed(range(int(max(flat.max(), queries.max())).bit_length())):
        zero = (flat & (1 << bit)) == 0
        np.cumsum(zero, out=zeros_before[1:])
        at_start, at_stop = zeros_before[starts], zeros_before[stops]
        one = (queries & (1 << bit)) != 0
        below += one * (at_stop - at_start if counts is None else _between(counts * zero, starts, stops))
        counts = None if counts is None else np.concatenate([counts[zero], counts[~zero]])
        starts = np.where(one, zeros_before[-1] + starts - at_start, at_start)
        stops = np.where(one, zeros_before[-1] + stops - at_stop, at_stop)
        flat = np.concatenate([flat[zero], flat[~zero]])
    return np.asarray(below + (stops - starts if counts is None else _between(counts, starts, stops)) / 2)


def _between(values: Floats, starts: Indices, stops: Indices) -> Floats:
    sums = np.append(0, values.cumsum())
    return np.asarray(sums[stops] - sums[starts])
