"""The patients that are monitored, whether a service scored them or they are the rows of a dated table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.families import Response
from pathwise.metrics.horizons import with_metrics
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.shapes import Block
from pathwise.metrics.survival import TIED_WITHIN
from pathwise.models.monitoring.completeness import Reports, complete_count
from pathwise.models.monitoring.periods import Timeline

# The risk that remains after a censoring is interpolated between this many times.
RISK_TIMES = 50


@dataclass(frozen=True)
class Flagged:
    """The patients whose prediction had one kind of warning, and how many of them name each input."""

    rows: Mask
    by_input: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class InputValues:
    """What is known of the patients' inputs."""

    imputed: Flagged
    out_of_range: Flagged
    baseline: float | None = None  # the linear predictor at the training means, if the model has them
    names: Sequence[str] = ()
    explained: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # the patients in `contributions`
    contributions: Floats = field(default_factory=lambda: np.empty((0, 0)))  # those by `names`


@dataclass(frozen=True)
class Patients:
    """One prediction for each, in the order made."""

    timeline: Timeline
    eta: Floats
    response: Response  # `y` is NaN where the outcome is not known
    inputs: InputValues
    threshold: float | None = None
    prognosis: Prognosis | None = None
    horizons: Sequence[float] = ()  # those of the response's family
    reported: Floats | None = None  # when each outcome came, in the timeline's days
    now: float | None = None
    follow_up_days: float | None = None
    untraceable: Mask | None = None  # no outcome can be matched to these, so none is waited for

    def __len__(self) -> int:
        return len(self.eta)

    @cached_property
    def known(self) -> Mask:
        return ~np.isnan(self.response.y)

    @cached_property
    def risk(self) -> Floats | None:
        """The predicted probability, or the risk by the first horizon. None if the model gives neither."""
        family = self.response.family
        if self.prognosis is None:
            return family.predict(self.eta) if family.has_events and not family.has_time else None
        return self.prognosis.risk(np.array(self.horizons[:1], float))[:, 0] if self.horizons else None

    @cached_property
    def event(self) -> Mask:
        """By the first horizon, if there is one."""
        time = self.response.time
        in_time = True if time is None or not self.horizons else time <= self.horizons[0]
        return np.asarray((self.response.y == 1) & in_time)

    @cached_property
    def counted(self) -> Mask:
        """The patients whose outcome is known, as far as follow-up is complete."""
        if not self.response.family.has_events or self.known.all():
            return self.known
        rows = np.arange(len(self)) if self.untraceable is None else np.flatnonzero(~self.untraceable)
        scored = self.timeline.days * (365.25 if self.timeline.scale == "years" else 1)
        reports = Reports(
            known=self.known[rows],
            event=self.event[rows],
            risk=np.zeros(len(rows)) if self.risk is None else self.risk[rows],
            scored=scored[rows],
            reported=np.full(len(rows), np.nan) if self.reported is None else self.reported[rows],
            now=float(scored[-1]) if self.now is None else self.now,
        )
        complete = np.zeros(len(self), bool)
        complete[rows[: complete_count(reports, self.follow_up_days)]] = True
        return complete & self.known

    def block(self, rows: Indices) -> Block | None:
        """Performance on some patients whose outcome is known."""
        if not len(rows):
            return None
        response, family = self.response.take(rows), self.response.family
        horizons = family.at_horizons(response, self.prognosis.take(rows) if self.prognosis else None)
        return with_metrics(family.block(response, self.eta[rows], self.threshold), horizons)

    def charted(self) -> tuple[Indices, Floats]:
        """The patients on the CUSUM, and the y of each: the event, or after a censoring the risk that remained."""
        rows, time = np.flatnonzero(self.counted), self.response.time
        y = self.event[rows].astype(float)
        if time is None:
            return rows, y
        reached = time[rows] >= self.horizons[0] * (1 - TIED_WITHIN)
        ended = self.response.y if self.response.competing is None else self.response.y + self.response.competing
        censored = np.flatnonzero(~reached & (ended[rows] == 0))
        # Those scored after the last patient who reached the horizon are still being followed, and are not lost.
        # A late event is reported at once and its neighbours only at their next contact, so it does not speak for them.
        seen = reached & (ended[rows] == 0)
        following = censored[censored > np.flatnonzero(seen if seen.any() else reached).max(initial=-1)]
        count = int(following.min(initial=len(rows)))
        lost = censored[censored < count]
        y[lost] = self._remaining_risk(rows[lost], time[rows[lost]])
        return rows[:count], y[:count]

    def _remaining_risk(self, rows: Indices, time: Floats) -> Floats:
        """The risk by the first horizon of patients who were free of any event at `time`."""
        assert self.prognosis is not None
        horizon, steps = self.horizons[0], self.prognosis.steps
        steps = steps[steps < horizon]
        grid = np.unique([0.0, *steps[:: len(steps) // RISK_TIMES + 1], horizon])
        before = grid.searchsorted(time, "right") - 1
        remaining = np.empty(len(rows))
        for place in np.unique(before).tolist():
            own, (start, stop) = before == place, grid[place : place + 2]
            chances = self.prognosis.take(rows[own]).chances(np.array([start, stop, horizon]))
            share = (time[own] - start) / (stop - start)
            risk, free = (one[:, 0] + share * (one[:, 1] - one[:, 0]) for one in (chances.risk, chances.survival))
            remaining[own] = (chances.risk[:, 2] - risk) / np.maximum(free, 1e-12)
        return np.clip(remaining, 0, 1)
