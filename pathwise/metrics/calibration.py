"""Calibration: regressions of the outcome on a model's own linear predictor.

These fits of a few parameters also run in the API process, which cannot load the compiled solvers. So they have one
small Newton routine of their own. An estimate comes with its standard error; both are NaN where it does not exist.
With sampling weights, standard errors are sandwich ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats
from pathwise.metrics.intervals import Z
from pathwise.metrics.partial_likelihood import Events, cox_derivatives, cox_log_likelihood
from pathwise.metrics.scores import probability, row_losses
from pathwise.metrics.survival import LARGEST_EXPONENT, FollowUp
from pathwise.splines import quantile_knots, restricted_cubic
from pathwise.weighting import Weights, mean, or_ones, standard_error

MOST_STEPS = 100
LONGEST_STEP = 20.0  # in the linear predictor, for variables of unit SD
UNDEFINED = (np.nan, np.nan)


class Maximum(NamedTuple):
    """Of a likelihood. Where there is none, `beta` is the last iterate and there is no covariance."""

    beta: Floats
    covariance: Floats | None

    def last(self, scale: float = 1.0) -> tuple[float, float]:
        if self.covariance is None:
            return UNDEFINED
        return float(self.beta[-1] / scale), float(np.sqrt(abs(self.covariance[-1, -1])) / scale)


@dataclass(frozen=True)
class _Spline:
    """A 3-knot restricted cubic spline, with its terms standardised."""

    knots: Floats
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, x: Floats, weights: Weights) -> "_Spline":
        # Two distinct predictions fix a line and no more, and one fixes a constant.
        knots = quantile_knots(x, 3, weights) if len(np.unique(x)) > 2 else np.empty(0)
        basis = restricted_cubic(x, knots)
        return cls(knots, basis.mean(axis=0), np.where(np.ptp(basis, axis=0) > 0, basis.std(axis=0), 0.0))

    def terms(self, x: Floats) -> Floats:
        used = self.spread > 0
        return np.ascontiguousarray(((restricted_cubic(x, self.knots) - self.centre)[:, used] / self.spread[used]).T)

    def with_intercept(self, x: Floats) -> Floats:
        return np.vstack([np.ones(len(x)), self.terms(x)])


@dataclass(frozen=True)
class SmoothCalibration:
    """Observed risk as a function of a spline of the predictions, which are on the scale of a linear predictor."""

    spline: _Spline
    fit: Maximum
    inverse_link: Callable[[Floats], Floats]

    @classmethod
    def of(cls, y: Floats, eta: Floats, weights: Weights = None) -> "SmoothCalibration | None":
        """By logistic regression."""
        if y.min() == y.max():
            return None
        spline = _Spline.of(eta, weights)
        design = spline.with_intercept(eta)
        return cls(spline, _logistic(design, np.zeros(len(y)), y, np.zeros(len(design)), weights), probability)

    @classmethod
    def of_times(cls, follow_up: FollowUp, eta: Floats) -> "SmoothCalibration":
        """By a Cox model, for the risk by the end of follow-up (Austin, Harrell and van Klaveren, 2020).

        Its intercept is the log of the cumulative baseline hazard, with Tsiatis's variance.
        """
        spline = _Spline.of(eta, follow_up.weights)
        design, events = spline.terms(eta), Events.of(follow_up)
        calibrated = np.minimum(spline.spread[spline.spread > 0], 3.0) * (np.arange(len(design)) == 0)
        beta, covariance = _cox(follow_up, design, calibrated) if len(design) else (np.empty(0), np.empty((0, 0)))
        _, totals, means = events.moments(design, fitted := beta @ design)
        rises = events.weights / totals
        shares, level = rises / rises.sum(), np.log(rises.sum()) - fitted.max()
        if covariance is not None:
            gradient = np.vstack([-means @ shares, np.eye(len(beta))])
            covariance = gradient @ covariance @ gradient.T
            covariance[0, 0] += shares @ shares
        return cls(spline, Maximum(np.append(level, beta), covariance), _risk_of_log_hazard)

    def observed(self, eta: Floats) -> Floats:
        """The observed risk of rows with these predictions."""
        return self.inverse_link(self.fit.beta @ self.spline.with_intercept(eta))

    def band(self, eta: Floats, inflation: float) -> tuple[Floats, Floats]:
        if self.fit.covariance is None:
            return np.full(len(eta), np.nan), np.full(len(eta), np.nan)
        design = self.spline.with_intercept(eta)
        margin = Z * inflation * np.sqrt(np.abs((design * (self.fit.covariance @ design)).sum(axis=0)))
        return self.inverse_link(self.fit.beta @ design - margin), self.inverse_link(self.fit.beta @ design + margin)


def calibration_intercept(y: Floats, log_odds: Floats, weights: Weights = None) -> tuple[float, float]:
    """With the slope held at 1."""
    if y.min() == y.max():
        return UNDEFINED
    return _logistic(np.ones((1, len(y))), log_odds, y, np.zeros(1), weights).last()


def calibration_slope(y: Floats, log_odds: Floats, weights: Weights = None) -> tuple[float, float]:
    """It does not exist unless the classes' predictions overlap."""
    positives, negatives = log_odds[y == 1], log_odds[y == 0]
    if y.min() == y.max() or positives.min() >= negatives.max() or negatives.min() >= positives.max():
        return UNDEFINED
    centre, sd = float(log_odds.mean()), float(log_odds.std())
    calibrated_fits_better = row_losses("deviance", y, log_odds).mean() < np.log(4)
    start = np.array([centre, sd]) if calibrated_fits_better else np.zeros(2)
    return _logistic(np.stack([np.ones(len(y)), (log_odds - centre) / sd]), np.zeros(len(y)), y, start, weights).last(
        sd
    )


def linear_slope(y: Floats, predicted: Floats, weights: Weights = None) -> tuple[float, float]:
    """Of a continuous outcome, by least squares."""
    if len(y) < 3 or predicted.min() == predicted.max():
        return UNDEFINED
    x, centred = predicted - mean(predicted, weights), y - mean(y, weights)
    slope = float(mean(x * centred, weights) / mean(x**2, weights))
    residuals = centred - slope * x
    if weights is None:
        return slope, float(np.sqrt(residuals @ residuals / (len(y) - 2) / (x @ x)))
    return slope, standard_error(x * residuals, weights) / float(mean(x**2, weights))


def cox_slope(follow_up: FollowUp, eta: Floats) -> tuple[float, float]:
    """The coefficient of the linear predictor in a Cox model."""
    if not follow_up.event.any() or eta.min() == eta.max():
        return UNDEFINED
    sd = float(eta.std())
    # Each step sorts and searches the times, which is far faster when they are in order.
    order = np.argsort(follow_up.time)
    slope, se = _cox(follow_up.take(order), (eta[None, order] - eta.mean()) / sd, np.array([min(sd, 1.0)])).last(sd)
    # Predictions that order the events perfectly leave the likelihood rising, until rounding flattens it.
    return (slope, se) if 1e-9 < se * sd < 1e3 else UNDEFINED


def _risk_of_log_hazard(log_hazard: Floats) -> Floats:
    return np.asarray(-np.expm1(-np.exp(np.minimum(log_hazard, LARGEST_EXPONENT))))


def _cox(follow_up: FollowUp, design: Floats, start: Floats) -> Maximum:
    patients = follow_up.clusters

    def derivatives(beta: Floats) -> tuple[Floats, Floats]:
        scores, information = cox_derivatives(follow_up, design, beta @ design)
        return scores if patients is None else np.array([np.bincount(patients, row) for row in scores]), information

    return _newton(
        lambda beta: -cox_log_likelihood(follow_up, (beta @ design)[None])[0],
        derivatives,
        start,
        sandwich=follow_up.weights is not None or patients is not None,
    )


def _logistic(design: Floats, offset: Floats, y: Floats, start: Floats, weights: Weights) -> Maximum:
    counts = or_ones(weights, len(y))

    def derivatives(beta: Floats) -> tuple[Floats, Floats]:
        p = probability(offset + beta @ design)
        return design * (counts * (y - p)), (design * (counts * (p * (1 - p) + 1e-100))) @ design.T

    def deviance(beta: Floats) -> float:
        return float(counts @ row_losses("deviance", y, offset + beta @ design))

    return _newton(deviance, derivatives, start, sandwich=weights is not None)


def _newton(
    loss_at: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    beta: Floats,
    *,
    sandwich: bool,
) -> Maximum:
    """Newton-Raphson with step halving. `derivatives` gives each row's part of the score, and the information."""
    loss = loss_at(beta)
    for _ in range(MOST_STEPS):
        residuals, information = derivatives(beta)
        try:
            covariance: Floats = np.linalg.inv(information).astype(float)
        except np.linalg.LinAlgError:
            break
        step = covariance @ residuals.sum(axis=1)
        if not np.isfinite(length := np.abs(step).max()):
            break
        if length < 1e-6 * (1 + np.abs(beta).max()):
            influence = covariance @ residuals
            return Maximum(beta + step, influence @ influence.T if sandwich else covariance)
        step *= min(1.0, max(LONGEST_STEP, np.abs(beta).max()) / length)
        for _ in range(MOST_STEPS):
            if (trial := loss_at(beta + step)) <= loss + 1e-12 * abs(loss):
                break
            step /= 2
        beta, loss = beta + step, trial
    return Maximum(beta, None)
