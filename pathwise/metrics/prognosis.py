"""Absolute risk from a Cox model: the one route from linear predictors and baseline hazards to a probability.

With one cause, survival is exp(-H(t) exp(η)). With a competing cause it is the Aalen-Johansen product over the times of
events, S(t) = Π (1 - h₁ exp(η₁) - h₂ exp(η₂)), and the risk of cause k is Σ S(t-) hₖ exp(ηₖ).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pathwise.arrays import CELLS_IN_CACHE, Floats, Indices, Mask, blocks
from pathwise.metrics.shapes import BaselineHazard
from pathwise.metrics.survival import LARGEST_EXPONENT, step_at

STEPS_IN_AN_INTERVAL = 50


class Chances(NamedTuple):
    """Rows by times. The three sum to 1."""

    risk: Floats  # of the event
    competing: Floats
    survival: Floats  # no event of any kind


@dataclass(frozen=True)
class Baseline:
    """One stratum's cumulative hazards at linear predictors of 0, at the times when either rises."""

    time: Floats
    event: Floats
    competing: Floats | None
    last_follow_up: float
    only_at_times: bool = False  # it is known at `time`, and not between

    @classmethod
    def of(cls, event: BaselineHazard, competing: BaselineHazard | None = None) -> Self:
        if competing is None:
            return cls(*_steps(event), None, event.last_follow_up, event.only_at_times)
        own, other = _steps(event), _steps(competing)
        time = np.union1d(own[0], other[0])
        return cls(time, step_at(*own, time), step_at(*other, time), event.last_follow_up)

    def knows(self, times: Floats) -> Mask:
        return np.isin(times, np.r_[0.0, self.time]) if self.only_at_times else np.ones(len(times), bool)

    def cumulative(self, times: Floats) -> Floats:
        """The event's hazard; NaN at a time that it does not know."""
        hazard = step_at(self.time, self.event, times)
        return np.where(self.knows(times), hazard, np.nan) if self.only_at_times else hazard

    def chances(self, times: Floats, eta: Floats, competing_eta: Floats | None) -> Chances:
        if self.competing is None:
            with np.errstate(over="ignore"):
                hazard = np.outer(_relative(eta), self.cumulative(times))
            return Chances(-np.expm1(-hazard), np.zeros(hazard.shape), np.exp(-hazard))
        assert competing_eta is not None
        steps = self.time.searchsorted(times, "right")
        # A first step of no hazard stands for the time before any event.
        rises = [np.diff(one[: steps.max(initial=0)], prepend=[0.0, 0.0]) for one in (self.event, self.competing)]
        chances = np.empty((3, len(eta), len(times)))
        for rows in blocks(len(eta), len(rises[0]), CELLS_IN_CACHE):
            for whole, part in zip(chances, _product(rises, eta[rows], competing_eta[rows]), strict=True):
                whole[rows] = part[:, steps]
        return Chances(*np.minimum(chances, 1))


@dataclass(frozen=True)
class Prognosis:
    """What a fitted model predicts for some rows. Rows of other strata, or of other folds, have other baselines."""

    baselines: Sequence[Baseline]
    eta: Floats
    which: Indices | None = None  # each row's place in `baselines`; None if there is just one
    competing_eta: Floats | None = None

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of several fits, one after another."""
        firsts = np.cumsum([0, *(len(part.baselines) for part in parts[:-1])])
        others = [part.competing_eta for part in parts if part.competing_eta is not None]
        return cls(
            [baseline for part in parts for baseline in part.baselines],
            np.concatenate([part.eta for part in parts]),
            np.concatenate([first + part.places for first, part in zip(firsts, parts, strict=True)]),
            np.concatenate(others) if others else None,
        )

    @property
    def places(self) -> Indices:
        return np.zeros(len(self.eta), np.intp) if self.which is None else self.which

    @property
    def last_follow_up(self) -> Floats:
        """For each row, the time past which its baseline knows nothing."""
        return np.array([baseline.last_follow_up for baseline in self.baselines])[self.places]

    @property
    def only_at_times(self) -> bool:
        """Whether risks are known at the `steps` alone."""
        return any(baseline.only_at_times for baseline in self.baselines)

    @property
    def steps(self) -> Floats:
        """The times at which some risk may rise."""
        return np.unique(np.concatenate([baseline.time for baseline in self.baselines]))

    def take(self, rows: Indices | Mask | slice) -> Self:
        which, other = (None if one is None else one[rows] for one in (self.which, self.competing_eta))
        return replace(self, eta=self.eta[rows], which=which, competing_eta=other)  # type: ignore[arg-type]

    def risk(self, times: Floats) -> Floats:
        """The chance of the event by each time: rows by times."""
        return self.chances(times).risk

    def chances(self, times: Floats) -> Chances:
        if self.which is None:
            return self.baselines[0].chances(times, self.eta, self.competing_eta)
        chances = np.empty((3, len(self.eta), len(times)))
        for place in np.unique(self.which).tolist():
            own = self.take(rows := self.which == place)
            chances[:, rows] = self.baselines[place].chances(times, own.eta, own.competing_eta)
        return Chances(*chances)


def _steps(hazard: BaselineHazard) -> tuple[Floats, Floats]:
    """Its times and values. One that rises evenly becomes many small steps."""
    if not hazard.interpolated:
        return np.array(hazard.time), np.array(hazard.cumulative)
    time, cumulative = (
        np.linspace(knots[:-1], knots[1:], STEPS_IN_AN_INTERVAL + 1)[1:].T.ravel()
        for knots in (np.r_[0.0, hazard.time], np.r_[0.0, hazard.cumulative])
    )
    return time, cumulative


def _relative(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, LARGEST_EXPONENT))


def _product(rises: list[Floats], eta: Floats, competing_eta: Floats) -> Chances:
    """At every step. Hazards that sum to more than 1 end everyone's follow-up, and share it in proportion."""
    with np.errstate(over="ignore"):
        own, other = (
            np.minimum(np.outer(_relative(one), rise), 1e300)
            for one, rise in zip((eta, competing_eta), rises, strict=True)
        )
    total = own + other
    survival = np.maximum(1 - total, 0).cumprod(axis=1)
    exposed = 1 / np.maximum(total, 1)
    exposed[:, 1:] *= survival[:, :-1]
    return Chances((own * exposed).cumsum(axis=1), (other * exposed).cumsum(axis=1), survival)
