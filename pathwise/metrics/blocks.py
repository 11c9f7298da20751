"""Blocks of metrics for each kind of outcome, from one prediction per row. An undefined metric is None."""

import math
from typing import Any, cast

import numpy as np

from pathwise.arrays import Floats
from pathwise.fields import defined
from pathwise.metrics.calibration import calibration_intercept, calibration_slope
from pathwise.metrics.concordance import concordance_with_error
from pathwise.metrics.discrimination import delong
from pathwise.metrics.intervals import standard_error, wald
from pathwise.metrics.scores import probability, row_losses
from pathwise.metrics.shapes import Block, ChiSquared, Confusion
from pathwise.metrics.survival import FollowUp, cox_log_likelihood


def class_block(y: Floats, log_odds: Floats, threshold: float) -> Block:
    return _block(n=len(y), events=int(y.sum()), **_of_risks(y, log_odds), **_at_threshold(y, log_odds, threshold))


def continuous_block(y: Floats, predicted: Floats) -> Block:
    squared, absolute = row_losses("mse", y, predicted), row_losses("mae", y, predicted)
    return _block(
        n=len(y),
        **_with_interval("mse", squared.mean(), standard_error(squared), 0),
        **_with_interval("mae", absolute.mean(), standard_error(absolute), 0),
        r2=1 - squared.mean() / y.var() if y.min() < y.max() else np.nan,
    )


def survival_block(follow_up: FollowUp, eta: Floats) -> Block:
    return _block(
        n=len(eta),
        events=int(follow_up.event.sum()),
        log_likelihood=cox_log_likelihood(follow_up, eta[None])[0],
        **_with_interval("concordance", *concordance_with_error(follow_up, eta), 0, 1),
    )


def _block(**fields: Any) -> Block:
    return cast(Block, {name: defined(value) if isinstance(value, float) else value for name, value in fields.items()})


def _of_risks(y: Floats, eta: Floats) -> dict[str, float]:
    deviance, squared = row_losses("deviance", y, eta), row_losses("brier", y, eta)
    both = y.min() < y.max()
    return {
        **_with_interval("auc", *delong(y, eta), 0, 1),
        "log_likelihood": -deviance.sum() / 2,
        "deviance": deviance.mean(),
        **_with_interval("brier", squared.mean(), standard_error(squared), 0, 1),
        "sse": squared.sum(),
        "pearson": row_losses("pearson", y, eta).mean(),
        **_with_interval("calibration_intercept", *calibration_intercept(y, eta)),
        **_with_interval("calibration_slope", *calibration_slope(y, eta)),
        "specificity_at_full_sensitivity": (eta[y == 0] < eta[y == 1].min()).mean() if both else np.nan,
    }


def _at_threshold(y: Floats, eta: Floats, threshold: float) -> dict[str, Any]:
    tn, fp, fn, tp = np.bincount(2 * y.astype(np.intp) + (probability(eta) >= threshold), minlength=4).tolist()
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


def _with_interval(name: str, value: float, se: float, *bounds: float) -> dict[str, float]:
    low, high = wald(value, se, *bounds)
    return {name: value, f"{name}_low": low, f"{name}_high": high}
