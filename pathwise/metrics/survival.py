"""Cox's partial likelihood and baseline hazard, and estimates of survival that need no model."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.metrics.intervals import Z
from pathwise.metrics.shapes import BaselineHazard

Ties = Literal["efron", "breslow"]

# exp() of a difference beyond this loses precision to underflow.
WIDEST_SPREAD = 600
LARGEST_EXPONENT = 600
_TIED_WITHIN = 1.5e-8


@dataclass(frozen=True)
class FollowUp:
    """Right-censored times: `event` is 1 where follow-up ended in the event, and 0 where it was censored."""

    event: Floats
    time: Floats
    ties: Ties = "efron"

    def take(self, rows: Indices | Mask) -> Self:
        return type(self)(self.event[rows], self.time[rows], self.ties)


def tie_close_times(times: Floats) -> Floats:
    """Times of any shape, with each run that differs by under 1.5e-8 of its size made equal to its smallest.

    Times that were computed, as from two ages, are tied but for rounding. Pass entry times in the same array.
    """
    distinct, which = np.unique(times, return_inverse=True)
    opens = np.ones(len(distinct), bool)
    opens[1:] = ~(np.diff(distinct) < _TIED_WITHIN * np.abs(distinct[1:]))
    return np.reshape(distinct[opens][opens.cumsum() - 1][which], times.shape)


def cox_log_likelihood(follow_up: FollowUp, eta: Floats) -> Floats:
    """The partial log-likelihood of each row of `eta`."""
    if not follow_up.event.any():
        return np.zeros(len(eta))
    events, log_risks = _log_risks(follow_up, eta)
    total: Floats = (eta[:, events] - log_risks).sum(axis=1)
    return total


def baseline_hazard(follow_up: FollowUp, eta: Floats) -> BaselineHazard:
    """Breslow's estimate at a linear predictor of 0, with Efron's correction if the fit used it."""
    events, log_risks = _log_risks(follow_up, eta[None])
    times, of_event = np.unique(follow_up.time[events], return_inverse=True)
    # The cap keeps a fit with a monotone likelihood finite.
    rises = np.bincount(of_event, np.exp(np.minimum(-log_risks[0], LARGEST_EXPONENT)))
    return BaselineHazard(
        time=times.tolist(), cumulative=rises.cumsum().tolist(), last_follow_up=float(follow_up.time.max())
    )


def _log_risks(follow_up: FollowUp, eta: Floats) -> tuple[Indices, Floats]:
    """The rows with an event, and for each the log of the summed risk that it competed with."""
    order = np.argsort(-follow_up.time, kind="stable")
    falling, ordered = -follow_up.time[order], eta[:, order]
    events = np.flatnonzero(follow_up.event[order])
    last_at_risk = falling.searchsorted(falling[events], "right") - 1
    log_risks = _running_log_sum(ordered)[:, last_at_risk]
    first, tie, already_gone = _ties(last_at_risk)
    if follow_up.ties == "efron" and len(first) < len(events):
        tied_share = np.add.reduceat(np.exp(ordered[:, events] - log_risks), first, axis=1)
        log_risks += np.log1p(-already_gone * tied_share[:, tie])
    return order[events], log_risks


def _running_log_sum(eta: Floats) -> Floats:
    top = eta.max(axis=1, keepdims=True)
    if (top - eta[:, :1]).max() > WIDEST_SPREAD:
        return np.logaddexp.accumulate(eta, axis=1)
    sums: Floats = np.log(np.exp(eta - top).cumsum(axis=1)) + top
    return sums


def cox_derivatives(follow_up: FollowUp, design: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """The partial likelihood's score and information in the coefficients of `design`, which is variables by rows."""
    order = np.argsort(-follow_up.time, kind="stable")
    falling, events = -follow_up.time[order], np.flatnonzero(follow_up.event[order])
    last_at_risk = falling.searchsorted(falling[events], "right") - 1
    x = np.vstack([np.ones(len(eta)), design[:, order]])
    # The risk-weighted products of 1 and the variables: their sums over a risk set give its mean and covariance.
    moments = x[:, None] * x * np.exp(np.maximum(eta[order] - eta.max(), -WIDEST_SPREAD))
    sums = moments.cumsum(axis=2)[:, :, last_at_risk]
    if follow_up.ties == "efron":
        first, tie, already_gone = _ties(last_at_risk)
        sums -= already_gone * np.add.reduceat(moments[:, :, events], first, axis=2)[:, :, tie]
    means, squares = sums[0, 1:] / sums[0, 0], sums[1:, 1:] / sums[0, 0]
    return (x[1:, events] - means).sum(axis=1), squares.sum(axis=2) - means @ means.T


def _ties(last_at_risk: Indices) -> tuple[Indices, Indices, Floats]:
    """Where each set of tied events starts; and per event its set, and the share of it that Efron counts as gone."""
    _, first, tie, sizes = np.unique(last_at_risk, return_index=True, return_inverse=True, return_counts=True)
    return first, tie, (np.arange(len(tie)) - first[tie]) / sizes[tie]


def step_at(steps: Floats, values: Floats, times: Floats, start: float = 0.0) -> Floats:
    """Read a right-continuous step function that is `start` before its first step."""
    return np.append(start, values)[steps.searchsorted(times, "right")]


def predicted_survival(cumulative_hazard: Floats, eta: Floats) -> Floats:
    """Rows by times."""
    with np.errstate(over="ignore"):
        return np.exp(-np.outer(np.exp(np.minimum(eta, LARGEST_EXPONENT)), cumulative_hazard))


def at_risk(follow_up: FollowUp, times: Floats) -> Indices:
    return len(follow_up.time) - np.sort(follow_up.time).searchsorted(times, "left")


def _event_table(follow_up: FollowUp) -> tuple[Floats, Indices, Indices]:
    steps, events = np.unique(follow_up.time[follow_up.event == 1], return_counts=True)
    return steps, events, at_risk(follow_up, steps)


def nelson_aalen(follow_up: FollowUp) -> Floats:
    """The cumulative hazard at each row's own time."""
    steps, events, risk = _event_table(follow_up)
    return step_at(steps, (events / risk).cumsum(), follow_up.time)


def kaplan_meier(follow_up: FollowUp, times: Floats) -> tuple[Floats, Floats, Floats]:
    """Survival at `times`, and its 95% interval from Greenwood's variance on the log-log scale."""
    steps, events, risk = _event_table(follow_up)
    survival = step_at(steps, (1 - events / risk).cumprod(), times, start=1.0)
    variance = step_at(steps, (events / (risk * np.maximum(risk - events, 1))).cumsum(), times)
    inside = (survival > 0) & (survival < 1)
    power = np.ones(len(times))
    power[inside] = np.exp(Z * np.sqrt(variance[inside]) / -np.log(survival[inside]))
    return survival, survival**power, survival ** (1 / power)
