"""From a response to the loss that the kernels minimise."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pathwise.arrays import CONSTANT_BELOW, Floats, Indices
from pathwise.errors import InvalidInputError
from pathwise.families import Family, Response
from pathwise.solvers.kernels.losses import losses_and_gradients
from pathwise.solvers.kernels.state import COX_EFRON, LOSS_KINDS, CoxLoss, Loss
from pathwise.solvers.risk_sets import NO_RISK_SETS, falling_order, find_risk_sets

_LEAST_WEIGHT = 1e-100  # of the largest. Less counts as 0, so that no risk set's sum underflows


@dataclass(frozen=True)
class ScaledLoss:
    """The caller's linear predictor is y_mean + y_scale Zᵀβ, plus the caller's offset."""

    loss: Loss
    rows: Indices  # the caller's row behind each observation
    y_mean: float = 0.0
    y_scale: float = 1.0


def counted_rows(response: Response) -> Indices:
    """The rows that have some weight. The others take no part in a fit."""
    weights = response.weights
    if weights is None:
        return np.arange(len(response))
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise InvalidInputError("invalid_weight", "Weights must be finite, not negative and not all 0. Correct them.")
    return np.flatnonzero(weights > _LEAST_WEIGHT * weights.max())


def make_loss(response: Response) -> ScaledLoss:
    """Weights get a mean of 1, and an offset a mean of 0. A continuous outcome, less its offset, is standardised."""
    family, rows = response.family, counted_rows(response)
    if len(rows) < len(response):
        response = response.take(rows)
    _require_fittable(response)
    if family.has_time:
        order = falling_order(response)
        response, rows = response.take(order), rows[order]
    y, weights, none = np.array(response.y, np.float64), np.ones(len(rows)), np.zeros(0)
    if response.weights is not None:
        weights = np.asarray(response.weights, np.float64) / response.weights.max()
        weights /= weights.mean()
    offset = none if response.offset is None else np.asarray(response.offset, np.float64)
    loss = Loss(LOSS_KINDS[family.loss], y, weights, none, rows[:0], NO_RISK_SETS, response.weights is not None)

    if not family.has_events:
        rounding = CONSTANT_BELOW * np.abs(offset).max(initial=0.0)
        y = y - offset if len(offset) else y
        mean, varies = float(np.mean(weights * y)), np.ptp(y) > rounding
        scale = float(np.sqrt(np.mean(weights * (y - mean) ** 2))) if varies else 1.0
        return ScaledLoss(loss._replace(y=(y - mean) / scale if varies else 0 * y), rows, mean, scale)
    centre = float(np.mean(weights * offset)) if len(offset) else 0.0
    loss = loss._replace(offset=offset - centre)
    if not family.has_time:
        return ScaledLoss(loss, rows, -centre)
    tie_bounds, risk_sets = find_risk_sets(response, weights, loss.kind == COX_EFRON)
    return ScaledLoss(CoxLoss(*loss._replace(tie_bounds=tie_bounds, risk_sets=risk_sets)), rows)


def _require_fittable(response: Response) -> None:
    if response.offset is not None and not np.isfinite(response.offset).all():
        raise InvalidInputError("invalid_offset", "An offset is missing or infinite. Correct it, or drop the row.")
    if response.time is None and not (response.start is None and response.strata is None):
        raise InvalidInputError("invalid_argument", "Entry times and strata need the Cox family. Leave them out.")
    if response.time is not None and response.start is not None and not (response.start < response.time).all():
        raise InvalidInputError("invalid_time", "An entry time is missing, or not before its row's time. Correct it.")
    if response.family.has_events and not response.is_informative:
        raise InvalidInputError(
            "too_few_events", "The rows to fit on lack events or non-events. Add rows, or use fewer folds."
        )


def null_intercept(family: Family, loss: Loss) -> float:
    """The intercept of the model with no features. With an offset it has no closed form."""
    plain = family.null_intercept(loss.y, loss.weights)
    if not (loss.is_binary and len(loss.offset)):
        return plain

    def slope(intercept: float) -> float:
        return float(losses_and_gradients(loss, np.full((1, len(loss.y)), intercept))[1].sum())

    # At one end every row's η lies below the plain intercept, and at the other above it.
    return float(brentq(slope, plain - loss.offset.max() - 1, plain - loss.offset.min() + 1, xtol=1e-15, maxiter=2000))


def root_weighted(loss: Loss, values: Floats) -> Floats:
    """Each observation's values times the root of its weight, so that plain sums of products are weighted ones."""
    return values * np.sqrt(loss.weights) if loss.weighted else values
