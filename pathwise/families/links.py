"""The binomial family's links, each as a map between its linear predictor and the log-odds of the same risk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtri_exp

from pathwise.arrays import Floats
from pathwise.families.base import Loss, Ratio

LinkName = Literal["logit", "probit", "cloglog"]
Map = Callable[[Floats], Floats]

# Past these log-odds, a risk is within 1e-304 of 0 or 1.
LARGEST_LOG_ODDS = 700.0


@dataclass(frozen=True)
class Link:
    loss: Loss
    title: str
    equation: str
    to_log_odds: Map
    from_log_odds: Map
    ratio: Ratio | None = None


def _with_linear_tails(to_log_odds: Map, from_log_odds: Map) -> tuple[Map, Map]:
    """The two maps, exact up to `LARGEST_LOG_ODDS` and continued with a slope of 1.

    The cloglog's log-odds grow as exp(η), and would overflow every metric. This keeps them finite and in order.
    """
    limits = np.array([-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS])

    def continued(exact: Map, low: float, high: float) -> Map:
        def convert(x: Floats) -> Floats:
            inside = np.clip(x, low, high)
            return np.asarray(exact(inside) + (x - inside))

        return convert

    return continued(to_log_odds, *from_log_odds(limits)), continued(from_log_odds, *limits)


def _probit_log_odds(eta: Floats) -> Floats:
    """log Φ(η) - log Φ(-η)."""
    return np.asarray(log_ndtr(eta) - log_ndtr(-eta))


def _probit(log_odds: Floats) -> Floats:
    """Φ⁻¹(p), from the smaller of p and 1 - p."""
    return np.asarray(np.copysign(ndtri_exp(log_expit(-np.abs(log_odds))), log_odds))


def _cloglog_log_odds(eta: Floats) -> Floats:
    """log(exp(exp(η)) - 1)."""
    return np.asarray(np.log(np.expm1(np.exp(eta))))


def _cloglog(log_odds: Floats) -> Floats:
    """log(-log(1 - p))."""
    return np.asarray(np.log(-log_expit(-log_odds)))


LINKS: dict[LinkName, Link] = {
    "logit": Link(
        "logistic", "logistic regression", "probability = 1 / (1 + exp(-LP))", np.asarray, np.asarray, "odds_ratio"
    ),
    "probit": Link(
        "probit",
        "probit regression",
        "probability = Phi(LP), where Phi is the standard normal distribution function",
        *_with_linear_tails(_probit_log_odds, _probit),
    ),
    "cloglog": Link(
        "cloglog",
        "complementary log-log regression",
        "probability = 1 - exp(-exp(LP))",
        *_with_linear_tails(_cloglog_log_odds, _cloglog),
    ),
}
