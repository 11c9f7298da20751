"""How well predicted risks of the event by a fixed time, the horizon, agree with what happened by then.

A case has the event by the horizon. A control is followed to it without the event, or had a competing one. Both are
weighted for censoring, and the other rows count through those weights alone (Graf and others, 1999; Blanche and others,
2013). Standard errors come from each row's influence, which includes its effect on the weights.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.metrics.blocks import as_block, bounded, ranking_fields, with_interval
from pathwise.metrics.calibration import SmoothCalibration
from pathwise.metrics.censoring import Censoring
from pathwise.metrics.curves import BINS, decision_curve, groups_of
from pathwise.metrics.discrimination import placements
from pathwise.metrics.intervals import Ranking, Z, wilson
from pathwise.metrics.shapes import AT_HORIZON, Block, Calibration, Curves, Horizon, HorizonCurves, SmoothCurve
from pathwise.metrics.survival import FollowUp
from pathwise.weighting import effective_size, mean

EVENTS_PER_GROUP = 15


class AtHorizon:
    """Rows that are followed from time 0, and the `risk` that was predicted for each by `time`."""

    def __init__(self, follow_up: FollowUp, time: float, risk: Floats, inflation: float = 1.0) -> None:
        assert follow_up.start is None
        # Every later sort and search is far faster on rows in order of time.
        self._order = np.argsort(follow_up.time)
        self.follow_up, self.risk = replace(follow_up, strata=None).take(self._order), risk[self._order]
        self.time, self.inflation, self._censoring = time, inflation, Censoring.of(self.follow_up)
        self.y = self.follow_up.event * (self.follow_up.time <= time)
        self._known = ~self._censoring.censored | (self.follow_up.time >= time)
        self.weights = self._known * self.follow_up.counts * self._censoring.inverse(time)

    @property
    def is_known(self) -> bool:
        """Whether some row reaches the horizon, or none was lost at the end, and every row has a prediction."""
        return bool(self._known[self.follow_up.time == self.follow_up.time[-1]].all() and np.isfinite(self.risk).all())

    def metrics(self, folds: Sequence[Indices] = ()) -> Horizon:
        """With `folds`, the AUC is the mean of theirs by size, since each fold's fit has a level of its own."""
        fields: dict[str, Any] = {name + end: None for name in AT_HORIZON for end in ("", "_low", "_high")}
        if self.is_known:
            place = np.argsort(self._order) if folds else self._order
            parts = [self._among(place[rows]) for rows in folds] or [self]
            sizes = np.array([part.follow_up.counts.sum() for part in parts])
            fields |= ranking_fields("auc", [part.ranking() for part in parts], sizes, self.inflation)
            fields |= self._errors() | self._observed_expected() | self._ici()
        return cast(Horizon, as_block(time=float(self.time), **fields))

    def curves(self) -> HorizonCurves:
        if not self.is_known:
            return HorizonCurves(time=self.time)
        y, risk, weights = self._cases_and_controls
        return HorizonCurves(
            time=self.time,
            calibration=self._in_groups(),
            smooth_calibration=self._smooth_curve(),
            smoother="weighted_logistic" if self._has_competing else "cox",
            decision=decision_curve(y, risk, weights),
        )

    def ranking(self) -> Ranking:
        y, risk, weights = self._cases_and_controls
        sizes = [effective_size(weights[y == kind], int((y == kind).sum())) for kind in (1, 0)]
        if not (self.is_known and all(sizes)):
            return Ranking(np.nan, np.nan, *sizes)
        right, shares = placements(y, risk, weights), weights / np.where(y == 1, weights @ y, weights @ (1 - y))
        value, terms = min(float((shares * y) @ right), 1.0), np.zeros(len(self.y))
        terms[self._known] = shares * (right - value)
        influence = self._censoring.influence(terms, self.time)
        return Ranking(value, float(influence @ influence), *sizes)

    def paired_brier(self, other: Floats) -> tuple[float, float]:
        """The Brier score of `other` risks for the same rows, minus this one, and its standard error."""
        if not self.is_known:
            return np.nan, np.nan
        difference, influence = self._mean((self.y - other[self._order]) ** 2 - (self.y - self.risk) ** 2)
        return difference, float(np.linalg.norm(influence))

    def _among(self, rows: Indices) -> "AtHorizon":
        return AtHorizon(self.follow_up.take(rows), self.time, self.risk[rows], self.inflation)

    @cached_property
    def _cases_and_controls(self) -> tuple[Floats, Floats, Floats]:
        return self.y[self._known], self.risk[self._known], self.weights[self._known]

    def _mean(self, values: Floats) -> tuple[float, Floats]:
        """The mean of something that is known only of cases and controls, and each row's influence on it."""
        shares = self.weights / self.weights.sum()
        value = float(shares @ values)
        return value, self._censoring.influence(shares * (values - value), self.time)

    @cached_property
    def _observed(self) -> tuple[float, Floats]:
        return self._mean(self.y)

    @cached_property
    def _has_both(self) -> bool:
        return bool(np.ptp(self._cases_and_controls[0]))

    @property
    def _has_competing(self) -> bool:
        """Whether a competing event comes by the horizon."""
        competing = self.follow_up.competing
        return competing is not None and bool(competing[self.follow_up.time <= self.time].any())

    def _factor(self, influence: Floats) -> float:
        """What bounds a quantity, given the influence on its logarithm."""
        return math.exp(min(Z * self.inflation * float(np.linalg.norm(influence)), 700))

    def _errors(self) -> dict[str, float]:
        (brier, on_brier), (observed, on_observed) = self._mean((self.y - self.risk) ** 2), self._observed
        fields = with_interval("brier", brier, float(np.linalg.norm(on_brier)), self.inflation, 0, 1)
        if not self._has_both:
            return fields
        null = observed * (1 - observed)
        ratio, factor = brier / null, self._factor(on_brier / (brier or 1) - on_observed * (1 - 2 * observed) / null)
        return fields | bounded("scaled_brier", 1 - ratio, 1 - ratio * factor, 1 - ratio / factor)

    def _observed_expected(self) -> dict[str, float]:
        """The interval is that of the observed risk, on the log scale."""
        (observed, influence), expected = self._observed, float(mean(self.risk, self.follow_up.weights))
        ratio = observed / expected if expected else np.nan
        factor = self._factor(influence / observed) if self._has_both else np.nan
        return bounded("observed_expected", ratio, ratio / factor, ratio * factor)

    @cached_property
    def _smooth(self) -> SmoothCalibration | None:
        """A Cox model would treat competing events as censored, so with them cases are set against controls."""
        if not self._has_both:
            return None
        if self._has_competing:
            y, risk, weights = self._cases_and_controls
            return SmoothCalibration.of(y, _log_hazard(risk), weights)
        until = replace(self.follow_up, event=self.y, time=np.minimum(self.follow_up.time, self.time))
        return SmoothCalibration.of_times(until, _log_hazard(self.risk))

    def _ici(self) -> dict[str, float]:
        """It is off by no more than the curve is on average, so its margin is the mean half-width of the band."""
        if self._smooth is None:
            return {}
        at, weights = _log_hazard(self.risk), self.follow_up.weights
        ici = float(mean(np.abs(self._smooth.observed(at) - self.risk), weights))
        low, high = self._smooth.band(at, self.inflation)
        return with_interval("ici", ici, float(mean(high - low, weights)) / (2 * Z), 1.0, 0, 1)

    def _smooth_curve(self) -> SmoothCurve | None:
        """Over the central 98% of the predictions, since the ends rest on single rows."""
        if self._smooth is None:
            return None
        lowest, highest = np.quantile(self.risk, [0.01, 0.99])
        predicted = np.unique(np.linspace(lowest, highest, BINS))
        at = _log_hazard(predicted)
        low, high = (end.tolist() for end in self._smooth.band(at, self.inflation))
        return SmoothCurve(
            predicted=predicted.tolist(), observed=self._smooth.observed(at).tolist(), low=low, high=high
        )

    def _in_groups(self) -> Calibration:
        """Each group has censoring weights of its own. One that is not followed to the horizon is left out."""
        count = int(np.clip(self.y.sum() // EVENTS_PER_GROUP, 1, 10))
        groups = [group for rows in groups_of(self.risk, count) if (group := self._among(rows)).is_known]
        observed = np.array([min(group._observed[0], 1.0) for group in groups])
        low, high = wilson(observed, np.array([group._binomial_size() for group in groups]) / self.inflation**2)
        return Calibration(
            predicted=[float(mean(group.risk, group.follow_up.weights)) for group in groups],
            observed=observed.tolist(),
            low=low.tolist(),
            high=high.tolist(),
            n=[len(group.y) for group in groups],
        )

    def _binomial_size(self) -> float:
        """How many uncensored rows would give the observed risk its variance."""
        (observed, influence), weights = self._observed, self._cases_and_controls[2]
        if not self._has_both:
            return effective_size(weights, len(weights))
        return observed * (1 - observed) / float(influence @ influence)


def with_metrics(block: Block, horizons: Sequence[AtHorizon], folds: Sequence[Indices] = ()) -> Block:
    return block | Block(horizons=[one.metrics(folds) for one in horizons]) if horizons else block


def with_curves(curves: Curves, horizons: Sequence[AtHorizon]) -> Curves:
    return curves.model_copy(update={"horizons": [one.curves() for one in horizons]})


def _log_hazard(risk: Floats) -> Floats:
    """log(-log(1 - risk)), kept finite."""
    return np.asarray(np.log(-np.log1p(-np.clip(risk, 1e-12, 1 - 1e-12))))
