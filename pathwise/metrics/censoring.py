"""Weights that let the rows still observed stand in for the censored: the inverse of G, the chance of not being so.

G is Kaplan-Meier's estimate. An event, also a competing one, comes before a censoring at the same time. Weighted shares
of events are then exactly Kaplan-Meier's or Aalen-Johansen's. Every row must be followed from time 0.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.metrics.survival import FollowUp


@dataclass(frozen=True)
class Censoring:
    counts: Floats  # each row's sampling weight
    censored: Mask
    place: Indices  # of each row's time among `times`
    times: Floats  # the distinct ones, rising
    lost: Floats  # at each, the weight that is censored
    going_on: Floats  # and the weight that is followed for longer

    @classmethod
    def of(cls, follow_up: FollowUp) -> Self:
        ended = follow_up.event if follow_up.competing is None else follow_up.event + follow_up.competing
        censored, counts = ended == 0, follow_up.counts
        times, place = np.unique(follow_up.time, return_inverse=True)
        lost, going_on = np.bincount(place, counts * censored).astype(float), _sum_after(np.bincount(place, counts))
        return cls(counts, censored, place, times, lost, going_on)

    @property
    def hazard(self) -> Floats:
        return self.lost / np.maximum(self.lost + self.going_on, np.finfo(float).tiny)

    def inverse(self, horizon: float = np.inf) -> Floats:
        """For each row, 1 / G just before its time, or just before the horizon if that is earlier."""
        before = np.append(1.0, (1 - self.hazard).cumprod())[self._until(horizon)]
        return np.asarray(np.divide(1, before, out=np.zeros(len(before)), where=before > 0))

    def influence(self, terms: Floats, horizon: float) -> Floats:
        """Each row's influence on a sum of `terms` that carry those weights: its own term, and its effect on G."""
        later = _sum_after(np.bincount(self._until(horizon), terms, len(self.times) + 1))[:-1]
        share = np.divide(later, self.going_on, out=np.zeros(len(later)), where=self.going_on > 0)
        expected = np.append(0, (share * self.hazard).cumsum())[self.place + self.censored]
        return np.asarray(terms + self.counts * (self.censored * share[self.place] - expected))

    def median(self) -> float:
        """The median follow-up by reverse Kaplan-Meier (Schemper and Smith, 1996). NaN if G stays above a half."""
        reached = self.times[(1 - self.hazard).cumprod() <= 0.5 + 1e-12]
        return float(reached[0]) if len(reached) else np.nan

    def _until(self, horizon: float) -> Indices:
        return np.minimum(self.place, self.times.searchsorted(horizon))


def _sum_after(values: Floats | Indices) -> Floats:
    return np.append(values[:0:-1].cumsum()[::-1], 0.0)
