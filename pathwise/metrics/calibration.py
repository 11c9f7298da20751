"""Calibration intercept and slope: logistic regressions of the outcome on a model's own linear predictor.

These one- and two-parameter fits also run in the API process, which cannot load the compiled solvers.
"""

import numpy as np

from pathwise.arrays import Floats
from pathwise.metrics.scores import probability, row_losses

MOST_STEPS = 100
LONGEST_STEP = 20.0  # in log-odds
UNDEFINED = (np.nan, np.nan)


def calibration_intercept(y: Floats, eta: Floats) -> tuple[float, float]:
    """With the slope held at 1. Gives the estimate and its standard error."""
    if y.min() == y.max():
        return UNDEFINED
    return _last_coefficient(np.ones((1, len(y))), eta, y, np.zeros(1))


def calibration_slope(y: Floats, eta: Floats) -> tuple[float, float]:
    """The estimate and its standard error. Neither exists unless the classes' predictions overlap."""
    positives, negatives = eta[y == 1], eta[y == 0]
    if y.min() == y.max() or positives.min() >= negatives.max() or negatives.min() >= positives.max():
        return UNDEFINED
    mean, sd = float(eta.mean()), float(eta.std())
    calibrated_fits_better = row_losses("deviance", y, eta).mean() < np.log(4)
    start = np.array([mean, sd]) if calibrated_fits_better else np.zeros(2)
    slope, se = _last_coefficient(np.stack([np.ones(len(y)), (eta - mean) / sd]), np.zeros(len(y)), y, start)
    return slope / sd, se / sd


def _last_coefficient(design: Floats, offset: Floats, y: Floats, beta: Floats) -> tuple[float, float]:
    eta = offset + beta @ design
    loss = row_losses("deviance", y, eta).sum()
    for _ in range(MOST_STEPS):
        p = probability(eta)
        try:
            covariance = np.linalg.inv((design * (p * (1 - p) + 1e-100)) @ design.T)
        except np.linalg.LinAlgError:
            break
        step = covariance @ (design @ (y - p))
        length = np.abs(step).max()
        if length < 1e-6 * (1 + np.abs(beta).max()):
            return float(beta[-1] + step[-1]), float(np.sqrt(abs(covariance[-1, -1])))
        step *= min(1.0, max(LONGEST_STEP, np.abs(beta).max()) / length)
        for _ in range(MOST_STEPS):
            eta = offset + (beta + step) @ design
            if (trial := row_losses("deviance", y, eta).sum()) <= loss * (1 + 1e-12):
                break
            step /= 2
        beta, loss = beta + step, trial
    return UNDEFINED
