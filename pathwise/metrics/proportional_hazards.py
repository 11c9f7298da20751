"""Whether a Cox model's coefficients stay the same over time (Grambsch and Therneau, Biometrika 1994).

Let each coefficient be β + θ g(t), where g is 1 minus the Kaplan-Meier estimate just before t. With the Schoenfeld
residual s and the risk set's covariance V at each event, the score for θ at the fit is U = Σ g s, and its variance is
Σ g²V - (Σ gV)(Σ V)⁻¹(Σ gV). Under sampling weights the variance is the sandwich one instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc

from pathwise.arrays import Floats
from pathwise.metrics.partial_likelihood import cox_derivatives, schoenfeld_residuals
from pathwise.metrics.survival import FollowUp, event_table
from pathwise.weighting import mean, standard_error

FEWEST_EVENTS_IN_PERIOD, MOST_PERIODS = 10, 10
# A variance this far below what it was before the coefficients were estimated is rounding alone.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class TimeTrends:
    """The test on one fit. Arrays have one entry, or one row, per feature."""

    p: float
    each_p: Floats
    drift: Floats  # how much the log hazard ratio for one SD changes from the first event to the last
    times: Floats  # the mean time of the events in each period
    departure: Floats  # from the coefficient, in each period: the mean scaled Schoenfeld residual
    se: Floats

    @classmethod
    def of(cls, follow_up: FollowUp, X: Floats, eta: Floats) -> Self:
        """`X` is rows by features, and `eta` the linear predictor at the maximum of the partial likelihood."""
        order = np.argsort(follow_up.time)
        follow_up, eta, sd = follow_up.take(order), eta[order], X.std(axis=0)
        design, events = np.ascontiguousarray(((X[order] - X.mean(axis=0)) / sd).T), follow_up.event == 1
        g = _transformed_time(follow_up)
        (plain, information), (timed, cross), (_, square) = (
            cox_derivatives(follow_up, design, eta, g**power) for power in (0, 1, 2)
        )
        covariance = np.linalg.pinv(information, hermitian=True)
        efficient = timed - cross @ covariance @ plain
        score, variance = efficient.sum(axis=1), square - cross @ covariance @ cross
        testable = np.diag(variance) > NEGLIGIBLE * np.diag(information)
        slope = score / np.where(testable, np.diag(variance), np.nan)
        if follow_up.weights is not None:
            if follow_up.patients is not None:
                efficient = np.array([np.bincount(follow_up.patients, row) for row in efficient])
            variance = efficient @ efficient.T
        each_p = chdtrc(1, score**2 / np.where(testable, np.diag(variance), np.nan))
        scaled = follow_up.counts[events].sum() * covariance @ schoenfeld_residuals(follow_up, design, eta)[:, events]
        return cls(
            _joint_p(score[testable], variance[np.ix_(testable, testable)]),
            each_p,
            slope * np.ptp(g[events]),
            *_by_period(follow_up.take(events), scaled / sd[:, None]),
        )


def _transformed_time(follow_up: FollowUp) -> Floats:
    """g at each row's time, centred on the events."""
    steps, ended, at_risk = event_table(follow_up, follow_up.counts)
    g = 1 - np.append(1.0, (1 - ended / at_risk).cumprod())[steps.searchsorted(follow_up.time)]
    return np.asarray(g - g[follow_up.event == 1].mean())


def _joint_p(score: Floats, variance: Floats) -> float:
    if not len(score):
        return np.nan
    values, vectors = np.linalg.eigh(variance)
    kept = values > NEGLIGIBLE * values[-1]
    return float(chdtrc(kept.sum(), ((score @ vectors[:, kept]) ** 2 / values[kept]).sum()))


def _by_period(events: FollowUp, residuals: Floats) -> tuple[Floats, Floats, Floats]:
    """Means over periods with about equally many events, so that no patient's own residual is kept."""
    count = min(len(events.time) // FEWEST_EVENTS_IN_PERIOD, MOST_PERIODS)
    # Tied events stay together, and a period that this leaves too small joins the one before.
    starts = np.unique(events.time.searchsorted(events.time[np.arange(count) * len(events.time) // max(count, 1)]))
    starts = starts[(np.diff(starts, append=len(events.time)) >= FEWEST_EVENTS_IN_PERIOD)]
    periods = np.split(np.arange(len(events.time)), starts[1:]) if len(starts) > 1 else []
    return (
        np.array([events.time[rows].mean() for rows in periods]),
        np.array([[mean(row[rows], events.counts[rows]) for rows in periods] for row in residuals]),
        np.array([[standard_error(row[rows], events.counts[rows]) for rows in periods] for row in residuals]),
    )
