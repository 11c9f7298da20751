"""One row's loss under the probit and complementary log-log links, accurate however far η lies in a tail.

The loss is -log p for an event and -log(1 - p) for a non-event, with p = Φ(η) or p = 1 - exp(-exp(η)). Both are convex.
Unlike the logit's, their second derivative depends on the outcome, so it differs from its expectation, Fisher's weight.
"""

import math

from pathwise.solvers.kernels.compiler import jitable_no_reassoc
from pathwise.solvers.kernels.state import PROBIT

Three = tuple[float, float, float]

_ROOT_2PI = math.sqrt(2 * math.pi)
_FRACTION_FROM, _FRACTION_TERMS = 6.0, 24  # from there on, that many terms are exact to rounding
_SERIES_BELOW = 1e-4
_LARGEST_ETA = 600.0  # sums of exp(η) stay finite. No line search accepts a loss anywhere near exp(600)
_LEAST_CURVATURE = math.exp(-45)  # as for the logit: zero curvature would allow an infinite step


@jitable_no_reassoc
def _normal_tail(x: float) -> Three:
    """-log Φ(-x), and its derivatives h and h (h - x), where h = φ(x) / Φ(-x) is the inverse Mills ratio.

    For large x, Φ(-x) underflows and h - x cancels, so it comes from Laplace's continued fraction,
    h - x = 1/(x + 2/(x + 3/(x + ...))).
    """
    if x > _FRACTION_FROM:
        excess = 0.0
        for k in range(_FRACTION_TERMS, 0, -1):
            excess = k / (x + excess)
        h = x + excess
        return x * x / 2 + math.log(h * _ROOT_2PI), h, h * excess
    smaller = math.erfc(abs(x) / math.sqrt(2.0)) / 2
    h = math.exp(-x * x / 2) / (_ROOT_2PI * (smaller if x > 0 else 1 - smaller))
    return -math.log(smaller) if x > 0 else -math.log1p(-smaller), h, h * (h - x)


@jitable_no_reassoc
def _cloglog_event(eta: float, t: float) -> Three:
    """-log(1 - exp(-t)) for t = exp(η), and its derivatives -r and r (t + r - 1), where r = t / (exp(t) - 1).

    For small t, which may underflow, Taylor series are used.
    """
    if t < _SERIES_BELOW:
        r = 1 - t / 2 + t * t / 12
        return t / 2 - t * t / 24 - eta, -r, r * (t / 2 + t * t / 12)
    q = math.exp(-t)
    p = 1 - q if q < 0.5 else -math.expm1(-t)
    r = t * q / p
    return -math.log1p(-q) if q < 0.5 else -math.log(p), -r, r * (t + r - 1)


@jitable_no_reassoc
def row_loss(kind: int, y: float, eta: float) -> Three:
    """The loss, and its first and second derivatives in η."""
    if kind == PROBIT:
        sign = 1 - 2 * y
        value, first, second = _normal_tail(sign * eta)
        return value, sign * first, second
    t = math.exp(min(eta, _LARGEST_ETA))
    return _cloglog_event(eta, t) if y else (t, t, t)


@jitable_no_reassoc
def fisher_weight(kind: int, eta: float) -> Three:
    """w = (dp/dη)² / (p (1 - p)), and the first and second derivatives of log w.

    w is the product of the sizes of dL/dη for a non-event and for an event, which needs no division by p or 1 - p.
    """
    _, first_0, second_0 = row_loss(kind, 0.0, eta)
    _, first_1, second_1 = row_loss(kind, 1.0, eta)
    if kind == PROBIT:
        return -first_0 * first_1, first_0 + first_1 - 2 * eta, second_0 + second_1 - 2
    return -first_0 * first_1, 2 - first_0 + first_1, second_1 - first_0


@jitable_no_reassoc
def row_curvature(kind: int, y: float, eta: float, leverage: float) -> float:
    """The loss's second derivative. Firth's penalty adds -h (log w)''/2, which is exact where the leverage h is 1."""
    curvature = row_loss(kind, y, eta)[2]
    if leverage:
        curvature -= leverage * fisher_weight(kind, eta)[2] / 2
    return max(curvature, _LEAST_CURVATURE)
