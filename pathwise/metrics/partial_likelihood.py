"""Cox's partial likelihood, its derivatives and the baseline hazard, in NumPy.

With weights w and risks r = w exp(η), the k-th of d events at one time competes with Σ r over the risk set, less k/d of
the tied events' own sum under Efron's method. It counts with the mean weight of those events.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.metrics.shapes import BaselineHazard
from pathwise.metrics.survival import LARGEST_EXPONENT, FollowUp

# exp() of a difference beyond this loses precision to underflow.
WIDEST_SPREAD = 600


@dataclass(frozen=True)
class Events:
    """The events of one stratum, by rising time. Each array has one entry per event."""

    follow_up: FollowUp
    rows: Indices
    tie: Indices  # the number of its set of tied events
    gone: Floats  # the share of that set that has left before it
    weights: Floats  # that set's mean weight

    @classmethod
    def of(cls, follow_up: FollowUp) -> Self:
        rows = np.flatnonzero(follow_up.event)
        rows = rows[np.argsort(follow_up.time[rows], kind="stable")]
        _, first, tie, sizes = np.unique(
            follow_up.time[rows], return_index=True, return_inverse=True, return_counts=True
        )
        gone = (np.arange(len(rows)) - first[tie]) / sizes[tie] * (follow_up.ties == "efron")
        return cls(follow_up, rows, tie, gone, (np.bincount(tie, follow_up.counts[rows]) / sizes)[tie])

    @property
    def times(self) -> Floats:
        return self.follow_up.time[self.rows]

    def over_risk_sets(self, values: Floats) -> Floats:
        """For each event, the sum of `values` that it competes with. Rows are the last axis."""
        sums = self.follow_up.sum_at_risk(values, self.times)
        return sums - self.gone * self.over_ties(values[..., self.rows]) if self.gone.any() else sums

    def log_risks(self, eta: Floats) -> Floats:
        """For each row of `eta` and each event, the log of the summed risk that the event competes with."""
        follow_up = self.follow_up
        log_risk = eta if follow_up.weights is None else eta + np.log(follow_up.weights)
        top = log_risk.max(axis=1, keepdims=True)
        if (top - log_risk[:, self.rows]).max() < WIDEST_SPREAD or follow_up.start is not None:
            risks = np.exp(np.maximum(log_risk - top, -WIDEST_SPREAD))
            # Rounding must not leave an event competing with less than its own risk.
            return np.asarray(
                np.log(np.maximum(self.over_risk_sets(risks), risks[:, self.rows] * (1 - self.gone))) + top
            )
        order = np.argsort(-follow_up.time, kind="stable")
        last_at_risk = (-follow_up.time[order]).searchsorted(-self.times, "right") - 1
        sums = np.logaddexp.accumulate(log_risk[:, order], axis=1)[:, last_at_risk]
        return np.asarray(sums + np.log1p(-self.gone * self.over_ties(np.exp(log_risk[:, self.rows] - sums))))

    def moments(self, x: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's risk over the highest; and for each event, its risk set's total of those and its mean of `x`."""
        risks = self.follow_up.counts * np.exp(np.maximum(eta - eta.max(), -WIDEST_SPREAD))
        sums = self.over_risk_sets(np.vstack([risks, x * risks]))
        totals = np.maximum(sums[0], 1e-300)
        return risks, totals, sums[1:] / totals

    def mean_of_ties(self, values: Floats) -> Floats:
        return np.asarray(self.over_ties(values) / np.bincount(self.tie)[self.tie])

    def over_ties(self, values: Floats) -> Floats:
        """For each event, the sum of `values` over the events tied with it."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.tie, prepend=-1)), axis=-1)[..., self.tie]


def cox_log_likelihood(follow_up: FollowUp, eta: Floats) -> Floats:
    """The partial log-likelihood of each row of `eta`."""
    total = np.zeros(len(eta))
    for rows, stratum in follow_up.each_stratum():
        events, own = Events.of(stratum), eta[:, rows]
        # Differences are summed, since the two sums can be far larger than what is left of them.
        total += (own[:, events.rows] * stratum.counts[events.rows] - events.log_risks(own) * events.weights).sum(
            axis=1
        )
    return total


def baseline_hazard(follow_up: FollowUp, eta: Floats) -> BaselineHazard:
    """Breslow's estimate for one stratum at a linear predictor of 0, with Efron's correction if the fit used it."""
    if not follow_up.event.any():
        return BaselineHazard(time=[], cumulative=[], last_follow_up=float(follow_up.time.max(initial=0)))
    events = Events.of(follow_up)
    # The cap keeps a fit with a monotone likelihood finite.
    rises = events.weights * np.exp(np.minimum(-events.log_risks(eta[None])[0], LARGEST_EXPONENT))
    return BaselineHazard(
        time=np.unique(events.times).tolist(),
        cumulative=np.bincount(events.tie, rises).cumsum().tolist(),
        last_follow_up=float(follow_up.time.max()),
    )


def cox_derivatives(
    follow_up: FollowUp, design: Floats, eta: Floats, by_time: Floats | None = None
) -> tuple[Floats, Floats]:
    """Each row's part of the score, and the information, in the coefficients of `design`: variables by rows.

    `by_time` is a function of time, read at each row's. It multiplies each event's terms in both.
    """
    residuals, information = np.zeros(design.shape), np.zeros((len(design), len(design)))
    for rows, stratum in follow_up.each_stratum():
        events, x = Events.of(stratum), design[:, rows]
        risks, totals, means = events.moments(x, eta[rows])
        factor = 1.0 if by_time is None else by_time[rows][events.rows]
        rises = np.vstack([np.ones(len(totals)), means]) * (factor * events.weights / totals)
        sums = _while_at_risk(events, rises)
        # Efron's method takes part of the tied events out of their own risk set.
        sums[:, events.rows] -= events.over_ties(events.gone * rises)
        expected = risks * sums[0] * x
        information += expected @ x.T - (means * (factor * events.weights)) @ means.T
        own = risks * sums[1:] - expected
        own[:, events.rows] += factor * stratum.counts[events.rows] * (x[:, events.rows] - events.mean_of_ties(means))
        residuals[:, rows] = own
    return residuals, information


def schoenfeld_residuals(follow_up: FollowUp, design: Floats, eta: Floats) -> Floats:
    """Variables by rows: how far each event lies from the mean of its risk set, and 0 for the other rows."""
    residuals = np.zeros(design.shape)
    for rows, stratum in follow_up.each_stratum():
        events = Events.of(stratum)
        places, means = np.arange(len(eta))[rows][events.rows], events.moments(design[:, rows], eta[rows])[2]
        residuals[:, places] = design[:, places] - events.mean_of_ties(means)
    return residuals


def _while_at_risk(events: Events, rises: Floats) -> Floats:
    """For each row, the sum of `rises` over the events for which it was at risk. Events and rows lie last."""
    follow_up, cumulative = events.follow_up, np.pad(rises.cumsum(axis=1), [(0, 0), (1, 0)])
    before = 0.0 if follow_up.start is None else cumulative[:, events.times.searchsorted(follow_up.start, "right")]
    return np.asarray(cumulative[:, events.times.searchsorted(follow_up.time, "right")] - before)
