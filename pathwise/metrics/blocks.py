"""Blocks of metrics for each kind of outcome, from one prediction per row. An undefined metric is None.

`inflation` multiplies every standard error, for predictions that come from cross-validation.
"""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.fields import defined
from pathwise.metrics import calibration
from pathwise.metrics.concordance import concordance_with_variance, uno_concordance
from pathwise.metrics.discrimination import delong
from pathwise.metrics.intervals import Ranking, Z, ranking_interval, wald, wilson
from pathwise.metrics.partial_likelihood import cox_log_likelihood
from pathwise.metrics.scores import probability, row_losses
from pathwise.metrics.shapes import Block, ChiSquared, Confusion
from pathwise.metrics.survival import FollowUp
from pathwise.weighting import Weights, effective_size, mean, of_rows, or_ones, standard_error, variance


def class_block(
    y: Floats, log_odds: Floats, weights: Weights, threshold: float | Floats, inflation: float = 1.0
) -> Block:
    smooth, both = calibration.SmoothCalibration.of(y, log_odds, weights), y.min() < y.max()
    cleared = log_odds[y == 0] < log_odds[y == 1].min(initial=np.inf)
    return as_block(
        n=len(y),
        events=int(y.sum()),
        **ranking_fields("auc", [delong(y, log_odds, weights)], np.ones(1), inflation),
        **risk_fields(y, log_odds, weights, threshold, inflation),
        ici=float(mean(np.abs(smooth.observed(log_odds) - probability(log_odds)), weights)) if smooth else np.nan,
        specificity_at_full_sensitivity=float(mean(cleared, of_rows(weights, y == 0))) if both else np.nan,
    )


def continuous_block(y: Floats, predicted: Floats, weights: Weights, inflation: float = 1.0) -> Block:
    squared, absolute = row_losses("mse", y, predicted), row_losses("mae", y, predicted)
    return as_block(
        n=len(y),
        **_mean_loss("mse", squared, weights, inflation),
        **_mean_loss("mae", absolute, weights, inflation),
        **_r2(y, squared, weights, inflation),
        **_mean_error(y - predicted, weights, inflation),
        **with_interval("calibration_slope", *calibration.linear_slope(y, predicted, weights), inflation),
    )


def survival_block(follow_up: FollowUp, eta: Floats, inflation: float = 1.0) -> Block:
    return as_block(
        n=len(eta),
        events=int(follow_up.event.sum()),
        log_likelihood=cox_log_likelihood(follow_up, eta[None])[0],
        **ranking_fields("concordance", [concordance_with_variance(follow_up, eta)], np.ones(1), inflation),
        **ranking_fields("uno_concordance", [uno_concordance(follow_up, eta)], np.ones(1), inflation),
        **with_interval("calibration_slope", *calibration.cox_slope(follow_up, eta), inflation),
    )


def as_block(**fields: Any) -> Block:
    return cast(Block, {name: defined(value) if isinstance(value, float) else value for name, value in fields.items()})


def ranking_fields(name: str, sets: Sequence[Ranking], sizes: Floats, inflation: float) -> dict[str, float]:
    """An AUC or a concordance, averaged over sets of rows such as folds."""
    return bounded(name, *ranking_interval(sets, sizes, inflation))


def risk_fields(
    y: Floats, log_odds: Floats, weights: Weights, threshold: float | Floats, inflation: float = 1.0
) -> dict[str, Any]:
    """The metrics of predicted risks that are sums over rows, and their calibration."""
    deviance, squared, counts = (
        row_losses("deviance", y, log_odds),
        row_losses("brier", y, log_odds),
        or_ones(weights, len(y)),
    )
    return {
        "log_likelihood": -counts @ deviance / 2,
        "deviance": float(mean(deviance, weights)),
        **_mean_loss("brier", squared, weights, inflation, most=1),
        "sse": counts @ squared,
        "pearson": float(mean(row_losses("pearson", y, log_odds), weights)),
        **with_interval("calibration_intercept", *calibration.calibration_intercept(y, log_odds, weights), inflation),
        **with_interval("calibration_slope", *calibration.calibration_slope(y, log_odds, weights), inflation),
        **_observed_expected(y, probability(log_odds), weights, inflation),
        **_at_threshold(y, probability(log_odds) >= threshold, weights, inflation),
    }


def _mean_loss(name: str, losses: Floats, weights: Weights, inflation: float, most: float = np.inf) -> dict[str, float]:
    return with_interval(name, float(mean(losses, weights)), standard_error(losses, weights), inflation, 0, most)


def _mean_error(errors: Floats, weights: Weights, inflation: float) -> dict[str, float]:
    return with_interval(
        "calibration_intercept", float(mean(errors, weights)), standard_error(errors, weights), inflation
    )


def _observed_expected(y: Floats, p: Floats, weights: Weights, inflation: float) -> dict[str, float]:
    """The interval is that of the observed risk, on the log scale."""
    observed = float(mean(y, weights))
    ratio = observed / float(mean(p, weights))
    factor = math.exp(Z * inflation * standard_error(y, weights) / observed) if y.min() < y.max() else np.nan
    return bounded("observed_expected", ratio, ratio / factor, ratio * factor)


def _r2(y: Floats, squared: Floats, weights: Weights, inflation: float) -> dict[str, float]:
    """1 - R² is a ratio of two means. The interval is the delta method's for its logarithm."""
    if y.min() == y.max():
        return bounded("r2", np.nan, np.nan, np.nan)
    error, spread = float(mean(squared, weights)), float(variance(y, weights))
    influence = squared / (error or 1) - (y - mean(y, weights)) ** 2 / spread
    factor = math.exp(Z * inflation * standard_error(influence, weights))
    return bounded("r2", 1 - error / spread, 1 - error / spread * factor, 1 - error / spread / factor)


def _at_threshold(y: Floats, called: Mask, weights: Weights, inflation: float) -> dict[str, Any]:
    """The confusion table counts rows, so with weights it has no test."""
    tn, fp, fn, tp = np.bincount(2 * y.astype(np.intp) + called, minlength=4).tolist()
    right, fields = called == (y == 1), dict[str, Any]()
    for name, hits, among in [
        ("error", ~right, np.ones(len(y), bool)),
        ("sensitivity", right, y == 1),
        ("specificity", right, y == 0),
        ("ppv", right, called),
        ("npv", right, ~called),
    ]:
        own = of_rows(weights, among)
        share = float(mean(hits[among], own)) if among.any() else np.nan
        low, high = wilson(np.array(share), np.array(effective_size(own, int(among.sum())) / inflation**2 or np.nan))
        fields |= bounded(name, share, round(float(low), 12), round(float(high), 12))
    test = _yates(tp, fp, tn, fn) if weights is None else ChiSquared(statistic=None, p=None)
    return fields | {"confusion": Confusion(tp=tp, fp=fp, tn=tn, fn=fn), "chi_squared": test}


def _yates(tp: int, fp: int, tn: int, fn: int) -> ChiSquared:
    n, margins = tp + fp + tn + fn, (tp + fp) * (tn + fn) * (tp + fn) * (tn + fp)
    if not margins:
        return ChiSquared(statistic=None, p=None)
    statistic = n * max(abs(tp * tn - fp * fn) - n / 2, 0) ** 2 / margins
    return ChiSquared(statistic=statistic, p=math.erfc(math.sqrt(statistic / 2)))


def with_interval(name: str, value: float, se: float, inflation: float, *bounds: float) -> dict[str, float]:
    return bounded(name, value, *wald(value, se * inflation, *bounds))


def bounded(name: str, value: float, low: float, high: float) -> dict[str, float]:
    return {name: value, f"{name}_low": low, f"{name}_high": high}
