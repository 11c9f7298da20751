"""Follow-up times, who is at risk when, and estimates of survival that need no model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.metrics.intervals import Z
from pathwise.weighting import Weights, or_ones

Ties = Literal["efron", "breslow"]

LARGEST_EXPONENT = 600
TIED_WITHIN = 1.5e-8


@dataclass(frozen=True)
class FollowUp:
    """Right-censored times: `event` is 1 where follow-up ended in the event, and 0 where it was censored."""

    event: Floats
    time: Floats
    ties: Ties = "efron"
    weights: Weights = None
    start: Floats | None = None  # a row is at risk on (start, time]
    strata: Indices | None = None  # rows are compared only within their stratum
    competing: Floats | None = None  # 1 where follow-up ended in a competing event; `event` is 0 there
    patients: Indices | None = None  # equal for the start-stop rows of one patient

    def take(self, rows: Indices | Mask) -> Self:
        arrays: dict[str, Any] = {name: one[rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, **arrays)

    @property
    def counts(self) -> Floats:
        """The weights, or 1 for each row."""
        return or_ones(self.weights, len(self.time))

    @property
    def clusters(self) -> Indices | None:
        """The patients, if standard errors must be summed over them.

        A patient's periods count as independent rows do, unless they are weighted or hold several events.
        """
        if self.patients is None or (self.weights is None and np.bincount(self.patients, self.event).max() <= 1):
            return None
        return self.patients

    def each_stratum(self) -> Iterator[tuple[Indices | slice, Self]]:
        """The strata that have an event: their rows, and their follow-up."""
        if self.strata is None:
            yield from [(slice(None), self)] if self.event.any() else []
            return
        for stratum in np.unique(self.strata[self.event == 1]):
            rows = np.flatnonzero(self.strata == stratum)
            yield rows, self.take(rows)

    def sum_at_risk(self, values: Floats, times: Floats) -> Floats:
        """For each of `times`, the sum of `values` over the rows of any stratum then at risk. Rows lie last."""
        if self.start is None:
            return _sum_from(self.time, values, times)
        # Those who have yet to enter are subtracted, and may outweigh those who have.
        precise: Any = values.astype(np.longdouble)
        return (_sum_from(self.time, precise, times) - _sum_from(self.start, precise, times)).astype(float)


def _sum_from(when: Floats, values: Floats, times: Floats) -> Floats:
    order = np.argsort(-when, kind="stable")
    sums = np.concatenate([np.zeros_like(values[..., :1]), values[..., order].cumsum(axis=-1)], axis=-1)
    return sums[..., (-when[order]).searchsorted(-times, "right")]


def tie_close_times(times: Floats) -> Floats:
    """Times of any shape, with each run that differs by under 1.5e-8 of its size made equal to its smallest.

    Times that were computed, as from two ages, are tied but for rounding. Pass entry times in the same array.
    """
    distinct, which = np.unique(times, return_inverse=True)
    opens = np.ones(len(distinct), bool)
    opens[1:] = ~(np.diff(distinct) < TIED_WITHIN * np.abs(distinct[1:]))
    return np.reshape(distinct[opens][opens.cumsum() - 1][which], times.shape)


def step_at(steps: Floats, values: Floats, times: Floats, start: float = 0.0) -> Floats:
    """Read a right-continuous step function that is `start` before its first step."""
    return np.append(start, values)[steps.searchsorted(times, "right")]


def at_risk(follow_up: FollowUp, times: Floats) -> Indices:
    """How many rows are, whatever their weights."""
    return follow_up.sum_at_risk(np.ones(len(follow_up.time)), times).round().astype(np.intp)


def event_table(follow_up: FollowUp, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct times of events, and at each the sum of `values` over its events and over the rows at risk."""
    events = follow_up.event == 1
    steps, of_event = np.unique(follow_up.time[events], return_inverse=True)
    ended = np.bincount(of_event, values[events], len(steps)).astype(float)
    return steps, ended, np.maximum(follow_up.sum_at_risk(values, steps), ended)


def nelson_aalen(follow_up: FollowUp) -> Floats:
    """The cumulative hazard over each row's own time at risk."""
    steps, events, risk = event_table(follow_up, follow_up.counts)
    cumulative = (events / risk).cumsum()
    before = 0.0 if follow_up.start is None else step_at(steps, cumulative, follow_up.start)
    return step_at(steps, cumulative, follow_up.time) - before


def kaplan_meier(follow_up: FollowUp, times: Floats) -> tuple[Floats, Floats, Floats]:
    """Survival at `times`, and its 95% interval on the log-log scale.

    The variance is Greenwood's, in the sandwich form that holds under sampling weights too.
    """
    steps, events, risk = event_table(follow_up, follow_up.counts)
    _, event_squares, risk_squares = event_table(follow_up, follow_up.counts**2)
    hazard = np.where(events > risk * (1 - 1e-12), 1.0, events / risk)
    odds = hazard / np.where(hazard < 1, 1 - hazard, 1)
    survival = step_at(steps, (1 - hazard).cumprod(), times, start=1.0)
    variance = step_at(steps, ((event_squares + odds**2 * (risk_squares - event_squares)) / risk**2).cumsum(), times)
    inside = (survival > 0) & (survival < 1)
    power = np.ones(len(times))
    power[inside] = np.exp(Z * np.sqrt(variance[inside]) / -np.log(survival[inside]))
    return survival, survival**power, survival ** (1 / power)


def observed_risk(follow_up: FollowUp, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The chance of the event by `times`, and its 95% interval: Kaplan-Meier's or, if others compete, Aalen-Johansen's.

    The variance of the latter sums, over the steps, the squared influence of each row at risk on that step.
    """
    if follow_up.competing is None:
        survival, low, high = kaplan_meier(follow_up, times)
        return 1 - survival, 1 - high, 1 - low
    either, counts = replace(follow_up, event=follow_up.event + follow_up.competing), follow_up.counts
    steps, ended, exposed = event_table(either, counts)
    _, ended_squares, exposed_squares = event_table(either, counts**2)
    own, own_squares = (event_table(either, counts**power * follow_up.event)[1] for power in (1, 2))
    hazard, own_hazard = np.where(ended > exposed * (1 - 1e-12), 1.0, ended / exposed), own / exposed
    before = np.append(1.0, (1 - hazard).cumprod())[:-1]
    cumulative = (before * own_hazard).cumsum()
    risk = step_at(steps, cumulative, times).clip(0, 1)
    # A row moves a step's two hazards, and so the risk F(t), by a + b F(t): with the event, with another, or with none.
    terms = np.zeros((3, len(steps)))
    for squares, event, ends in [
        (own_squares, 1, 1),
        (ended_squares - own_squares, 0, 1),
        (exposed_squares - ended_squares, 0, 0),
    ]:
        b = (hazard - ends) / np.where(hazard < 1, 1 - hazard, np.inf)
        a = before * (event - own_hazard) - b * cumulative
        terms += squares / exposed**2 * np.array([a * a, 2 * a * b, b * b])
    variance = sum(step_at(steps, term.cumsum(), times) * risk**power for power, term in enumerate(terms))
    inside, power = (risk > 0) & (risk < 1), np.ones(len(times))
    error = np.sqrt(np.maximum(variance, 0))[inside]
    power[inside] = np.exp(np.minimum(Z * error / ((risk[inside] - 1) * np.log1p(-risk[inside])), LARGEST_EXPONENT))
    return risk, 1 - (1 - risk) ** (1 / power), 1 - (1 - risk) ** power
