"""Blocks of metrics for each kind of outcome, from one prediction per row. An undefined metric is None.

`inflation` multiplies every standard error, for predictions that come from cross-validation.
"""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from pathwise.arrays import Floats
from pathwise.fields import defined
from pathwise.metrics import calibration
from pathwise.metrics.concordance import concordance_with_variance
from pathwise.metrics.discrimination import delong
from pathwise.metrics.intervals import Ranking, Z, ranking_interval, standard_error, wald
from pathwise.metrics.scores import probability, row_losses
from pathwise.metrics.shapes import Block, ChiSquared, Confusion
from pathwise.metrics.survival import FollowUp, cox_log_likelihood


def class_block(y: Floats, log_odds: Floats, threshold: float | Floats, inflation: float = 1.0) -> Block:
    smooth, both = calibration.SmoothCalibration.of(y, log_odds), y.min() < y.max()
    return as_block(
        n=len(y),
        events=int(y.sum()),
        **ranking_fields("auc", [delong(y, log_odds)], np.ones(1), inflation),
        **risk_fields(y, log_odds, threshold, inflation),
        ici=np.abs(smooth.observed(log_odds) - probability(log_odds)).mean() if smooth else np.nan,
        specificity_at_full_sensitivity=(log_odds[y == 0] < log_odds[y == 1].min()).mean() if both else np.nan,
    )


def continuous_block(y: Floats, predicted: Floats, inflation: float = 1.0) -> Block:
    squared, absolute = row_losses("mse", y, predicted), row_losses("mae", y, predicted)
    return as_block(
        n=len(y),
        **_with_interval("mse", squared.mean(), standard_error(squared), inflation, 0),
        **_with_interval("mae", absolute.mean(), standard_error(absolute), inflation, 0),
        **_r2(y, squared, inflation),
        **_with_interval("calibration_slope", *calibration.linear_slope(y, predicted), inflation),
    )


def survival_block(follow_up: FollowUp, eta: Floats, inflation: float = 1.0) -> Block:
    return as_block(
        n=len(eta),
        events=int(follow_up.event.sum()),
        log_likelihood=cox_log_likelihood(follow_up, eta[None])[0],
        **ranking_fields("concordance", [concordance_with_variance(follow_up, eta)], np.ones(1), inflation),
        **_with_interval("calibration_slope", *calibration.cox_slope(follow_up, eta), inflation),
    )


def as_block(**fields: Any) -> Block:
    return cast(Block, {name: defined(value) if isinstance(value, float) else value for name, value in fields.items()})


def ranking_fields(name: str, sets: Sequence[Ranking], weights: Floats, inflation: float) -> dict[str, float]:
    """An AUC or a concordance, averaged over sets of rows such as folds."""
    return _bounded(name, *ranking_interval(sets, weights, inflation))


def risk_fields(y: Floats, log_odds: Floats, threshold: float | Floats, inflation: float = 1.0) -> dict[str, Any]:
    """The metrics of predicted risks that are sums over rows, and their calibration."""
    deviance, squared = row_losses("deviance", y, log_odds), row_losses("brier", y, log_odds)
    return {
        "log_likelihood": -deviance.sum() / 2,
        "deviance": deviance.mean(),
        **_with_interval("brier", squared.mean(), standard_error(squared), inflation, 0, 1),
        "sse": squared.sum(),
        "pearson": row_losses("pearson", y, log_odds).mean(),
        **_with_interval("calibration_intercept", *calibration.calibration_intercept(y, log_odds), inflation),
        **_with_interval("calibration_slope", *calibration.calibration_slope(y, log_odds), inflation),
        **_observed_expected(y, probability(log_odds), inflation),
        **_at_threshold(y, log_odds, threshold),
    }


def _observed_expected(y: Floats, p: Floats, inflation: float) -> dict[str, float]:
    """The interval is on the log scale, where the ratio's variance is (1 - observed risk) / events."""
    ratio = float(y.mean()) / float(p.mean())
    factor = math.exp(Z * inflation * math.sqrt((1 - y.mean()) / y.sum())) if y.min() < y.max() else np.nan
    return _bounded("observed_expected", ratio, ratio / factor, ratio * factor)


def _r2(y: Floats, squared: Floats, inflation: float) -> dict[str, float]:
    """1 - R² is a ratio of two means. The interval is the delta method's for its logarithm."""
    if y.min() == y.max():
        return _bounded("r2", np.nan, np.nan, np.nan)
    unexplained = squared.mean() / y.var()
    influence = squared / (squared.mean() or 1) - (y - y.mean()) ** 2 / y.var()
    factor = math.exp(Z * inflation * standard_error(influence))
    return _bounded("r2", 1 - unexplained, 1 - unexplained * factor, 1 - unexplained / factor)


def _at_threshold(y: Floats, log_odds: Floats, threshold: float | Floats) -> dict[str, Any]:
    tn, fp, fn, tp = np.bincount(2 * y.astype(np.intp) + (probability(log_odds) >= threshold), minlength=4).tolist()
    return {
        "error": (fp + fn) / len(y),
        "sensitivity": _share(tp, fn),
        "specificity": _share(tn, fp),
        "ppv": _share(tp, fp),
        "npv": _share(tn, fn),
        "confusion": Confusion(tp=tp, fp=fp, tn=tn, fn=fn),
        "chi_squared": _yates(tp, fp, tn, fn),
    }


def _yates(tp: int, fp: int, tn: int, fn: int) -> ChiSquared:
    n, margins = tp + fp + tn + fn, (tp + fp) * (tn + fn) * (tp + fn) * (tn + fp)
    if not margins:
        return ChiSquared(statistic=None, p=None)
    statistic = n * max(abs(tp * tn - fp * fn) - n / 2, 0) ** 2 / margins
    return ChiSquared(statistic=statistic, p=math.erfc(math.sqrt(statistic / 2)))


def _share(part: int, rest: int) -> float:
    return part / (part + rest) if part + rest else np.nan


def _with_interval(name: str, value: float, se: float, inflation: float, *bounds: float) -> dict[str, float]:
    return _bounded(name, value, *wald(value, se * inflation, *bounds))


def _bounded(name: str, value: float, low: float, high: float) -> dict[str, float]:
    return {name: value, f"{name}_low": low, f"{name}_high": high}
