"""Cox's negative partial log-likelihood, its gradient and products with its Hessian, each in O(n).

With r = w exp(η), a set T of d tied events, whose mean weight is m and whose risk set is S, adds

    m Σ_{k < d} log(Σ_S r - (k/d) Σ_T r) - Σ_T w η

to n L. That is Efron's (1977) approximation; Breslow's (1974) drops the k/d term. Write P r for the totals inside the
logarithms, one for each event. Rows are sorted by falling time, so P takes a running sum of the rows that have joined,
less a running sum of those that have left at their entry time. With the hazards h = m / P r,

    n dL/dη = r Pᵀh - w y        n (d²L/dη²) v = r v Pᵀh - r Pᵀ(h P(r v) / P r)

The events are taken in spans that share one scale for r and one pair of running sums. A stratum is usually one span. A
new one begins where r would overflow, or where so much risk has left that subtracting it would cancel too many digits.
"""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt, kernel
from pathwise.solvers.kernels.state import (
    DEPARTED,
    MEAN_WEIGHT,
    ORDER,
    RANK,
    REMAINING,
    STRATUM_ROW,
    STRATUM_STOP,
    TIE_ROW,
    TIE_STOP,
    Loss,
    RiskSets,
)
from pathwise.solvers.kernels.vectors import clear, exp_neg, log

_HIGHEST, _LOWEST = 300.0, 700.0  # how far η may lie above a span's level, and how far below it r counts as zero
_MOST_DEPARTED = 1e4  # times the risk that is left: at most four digits cancel


class Span(NamedTuple):
    """The events first:stop, whose risk sets lie within the rows low:high. There, r = w exp(η - level)."""

    first: int
    stop: int
    low: int
    high: int
    level: float


@jitable_no_nrt
def _sum_over_sets(sets: RiskSets, span: Span, x: Floats, running: Floats, out: Floats) -> None:
    """out = P x, for the span's events. With entry times, `running` is left as the running sum of departures."""
    events, out = slice(span.first, span.stop), out[span.first : span.stop]
    tie_rows, tie_stops = sets.events[TIE_ROW][events], sets.events[TIE_STOP][events]
    remaining, joining, joined = sets.terms[REMAINING][events], x[span.low : span.high], running[span.low + 1 :]
    running[span.low] = total = 0.0
    for i in range(len(joining)):
        total += joining[i]
        joined[i] = total
    for e in range(len(out)):
        others = running[np.uintp(tie_rows[e])]
        out[e] = others + remaining[e] * (running[np.uintp(tie_stops[e])] - others)
    if sets.departures.size:
        departed = sets.events[DEPARTED][events]
        leaving, left = sets.departures[ORDER][departed[0] : departed[-1]], running[departed[0] + 1 :]
        running[departed[0]] = total = 0.0
        for k in range(len(leaving)):
            total += x[np.uintp(leaving[k])] if leaving[k] >= span.low else 0.0
            left[k] = total
        for e in range(len(out)):
            out[e] -= running[np.uintp(departed[e])]


@jitable_no_nrt
def _sum_over_events(sets: RiskSets, span: Span, h: Floats, steps: Floats, out: Floats) -> None:
    """out = Pᵀh, for the span's rows: the steps of `_sum_over_sets` in reverse."""
    events, h = slice(span.first, span.stop), h[span.first : span.stop]
    tie_rows, tie_stops = sets.events[TIE_ROW][events], sets.events[TIE_STOP][events]
    remaining = sets.terms[REMAINING][events]
    clear(steps[span.low : span.high + 1])
    for e in range(len(h)):
        steps[np.uintp(tie_rows[e])] += h[e] * (1 - remaining[e])
        steps[np.uintp(tie_stops[e])] += h[e] * remaining[e]
    total = 0.0
    for i in range(span.high, span.low, -1):
        total += steps[np.uintp(i)]
        out[np.uintp(i - 1)] = total
    if sets.departures.size:
        departed, order = sets.events[DEPARTED][events], sets.departures[ORDER]
        clear(steps[departed[0] : departed[-1] + 1])
        for e in range(len(h)):
            steps[np.uintp(departed[e])] += h[e]
        total = 0.0
        for k in range(departed[-1], departed[0], -1):
            total += steps[np.uintp(k)]
            out[np.uintp(order[np.uintp(k - 1)])] -= total


@jitable_no_nrt
def _largest_at_risk(sets: RiskSets, eta: Floats, low: int, event: int) -> float:
    largest = -np.inf
    for i in range(low, sets.events[TIE_STOP, event]):
        if not sets.departures.size or sets.departures[RANK, i] >= sets.events[DEPARTED, event]:
            largest = max(largest, eta[i])
    return largest


@jitable_no_nrt
def _widest_span(sets: RiskSets, eta: Floats, before: Span) -> Span:
    """The span after `before`, up to the end of its stratum or to a row whose r would overflow."""
    first, tie_stops = before.stop, sets.events[TIE_STOP]
    floor, stop = sets.events[STRATUM_ROW, first], sets.events[STRATUM_STOP, first]
    # Rows without risk at one level have none at a higher one. Skipping them keeps a steeply rising η at O(n).
    low = max(before.low, floor)
    level = _largest_at_risk(sets, eta, low, first)
    if level < before.level and low > floor:
        low, level = floor, _largest_at_risk(sets, eta, floor, first)
    while low < sets.events[TIE_ROW, first] and eta[low] < level - _LOWEST:
        low += 1
    ahead = eta[tie_stops[first] : tie_stops[stop - 1]]
    for i in range(len(ahead)):
        if ahead[i] > level + _HIGHEST:
            stop = first
            while tie_stops[stop] <= tie_stops[first] + i:
                stop += 1
            break
    return Span(first, stop, low, tie_stops[stop - 1], level)


@jitable_no_nrt
def _next_span(
    sets: RiskSets, weights: Floats, eta: Floats, before: Span, risk: Floats, totals: Floats, running: Floats
) -> Span:
    """The span after `before`. Fills `risk` with r for its rows, and `totals` with P r for its events."""
    span = _widest_span(sets, eta, before)
    first, stop, low, high, level = span
    r, w, predictor = risk[low:high], weights[low:high], eta[low:high]
    for i in range(len(r)):
        size = w[i] * exp_neg(level - predictor[i])
        r[i] = size if level - predictor[i] < _LOWEST else 0.0
    departed, tie_stops = sets.events[DEPARTED], sets.events[TIE_STOP]
    for i in range(low, tie_stops[first] if sets.departures.size else low):
        if sets.departures[RANK, i] < departed[first]:
            risk[i] = 0.0
    _sum_over_sets(sets, span, risk, running, totals)
    for e in range(first + 1, stop if sets.departures.size else first):
        if running[np.uintp(departed[np.uintp(e)])] > _MOST_DEPARTED * totals[np.uintp(e)]:
            stop = e
            while tie_stops[stop - 1] == tie_stops[stop]:  # tied events stay together
                stop -= 1
            break
    return Span(first, stop, low, tie_stops[stop - 1], level)


@jitable
def partial_likelihood(sets: RiskSets, y: Floats, weights: Floats, eta: Floats, grad_eta: Floats) -> float:
    """The loss. Fills `grad_eta`."""
    work, per_row = np.empty((4, len(eta) + 1)), 1 / len(eta)
    risk, hazards, exposure, running = work[0], work[1], work[2], work[3]
    for i in range(len(eta)):
        grad_eta[i] = -weights[i] * y[i] * per_row
    value, span = 0.0, Span(0, 0, 0, 0, 0.0)
    while span.stop < sets.events.shape[1]:
        span = _next_span(sets, weights, eta, span, risk, hazards, running)
        h, m = hazards[span.first : span.stop], sets.terms[MEAN_WEIGHT][span.first : span.stop]
        for e in range(len(h)):
            value += m[e] * log(h[e])
            h[e] = m[e] * per_row / h[e]
        own = slice(sets.events[TIE_ROW, span.first], span.high)
        w, event, predictor = weights[own], y[own], eta[own]
        for i in range(len(w)):
            value += w[i] * event[i] * (span.level - predictor[i])
        _sum_over_events(sets, span, hazards, running, exposure)
        gradient, r, exposed = grad_eta[span.low : span.high], risk[span.low :], exposure[span.low :]
        for i in range(len(gradient)):
            gradient[i] += r[i] * exposed[i]
    return value * per_row


@jitable
def hessian_products(
    sets: RiskSets, weights: Floats, eta: Floats, Z: Floats, features: Indices, damping: float
) -> tuple[Floats, Floats]:
    """For each v in Z[features]: (d²L/dη²) v, and the mean of v in each event's risk set.

    The Hessian is a diagonal less a low-rank part. `damping` enlarges that diagonal by a share of itself.
    """
    n, count = len(eta), sets.events.shape[1]
    products, means, work = np.zeros((len(features), n)), np.empty((len(features), count)), np.empty((7, n + 1))
    risk, totals, hazards, exposure = work[0], work[1], work[2], work[3]
    by_row, by_event, running = work[4], work[5], work[6]
    span = Span(0, 0, 0, 0, 0.0)
    while span.stop < count:
        span = _next_span(sets, weights, eta, span, risk, totals, running)
        rows, events = slice(span.low, span.high), slice(span.first, span.stop)
        r, exposed, x = risk[rows], exposure[rows], by_row[rows]
        h, inverse, m, u = hazards[events], totals[events], sets.terms[MEAN_WEIGHT][events], by_event[events]
        for e in range(len(h)):
            inverse[e] = 1 / inverse[e]
            h[e] = m[e] * inverse[e] / n
        _sum_over_events(sets, span, hazards, running, exposure)
        for a in range(len(features)):
            v, product, mean = Z[features[a]][rows], products[a][rows], means[a][events]
            for i in range(len(x)):
                x[i] = r[i] * v[i]
            _sum_over_sets(sets, span, by_row, running, by_event)
            for e in range(len(u)):
                mean[e] = u[e] * inverse[e]
                u[e] = h[e] * mean[e]
            _sum_over_events(sets, span, by_event, running, by_row)
            for i in range(len(x)):
                product[i] += r[i] * (exposed[i] * (1 + damping) * v[i] - x[i])
    return products, means


@kernel
def products_and_means(loss: Loss, eta: Floats, Z: Floats) -> tuple[Floats, Floats]:
    """`hessian_products` for every row of Z, without damping. `eta` includes any offset."""
    return hessian_products(loss.risk_sets, loss.weights, eta, Z, np.arange(len(Z)), 0.0)
