"""Pool a metric over sites by a random-effects meta-analysis, and say what to expect at a new site."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit, stdtrit

from pathwise.arrays import Floats
from pathwise.fields import defined
from pathwise.metrics.intervals import Z

Transform = Callable[[Any], Any]

# To the scale on which each metric is nearly normal between sites (Debray and others, 2019), and back.
SCALES: dict[str, tuple[Transform, Transform]] = {
    "auc": (logit, expit),
    "concordance": (logit, expit),
    "r2": (lambda r2: -np.log1p(-r2), lambda value: -np.expm1(-value)),
    "observed_expected": (np.log, np.exp),
    "calibration_slope": (np.positive, np.positive),
}
ENDS = ("", "_low", "_high", "_prediction_low", "_prediction_high")


def pool_sites(blocks: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Each metric with its 95% interval, which needs two sites, and its prediction interval, which needs three."""
    sites, pooled = list(blocks), dict[str, Any]()
    for name, (to_scale, back) in SCALES.items():
        if name in sites[0]:
            with np.errstate(all="ignore"):
                bounded = to_scale(np.array([[site[name + end] for end in ENDS[:3]] for site in sites], float))
                summary = back(random_effects(*_estimates(bounded)))
            pooled |= {name + end: defined(value) for end, value in zip(ENDS, summary, strict=True)}
    if "horizons" in sites[0]:
        by_time = zip(*(site["horizons"] for site in sites), strict=True)
        pooled["horizons"] = [{"time": each[0]["time"]} | pool_sites(each) for each in by_time]
    return pooled


def random_effects(estimates: Floats, variances: Floats) -> Floats:
    """The mean, its interval and the prediction interval, with the variance between sites estimated by REML.

    The interval is Hartung and Knapp's, never narrower than the plain t interval. The prediction interval is
    mean ± t(k - 2) √(τ² + se²) (Higgins, Thompson and Spiegelhalter, 2009).
    """
    if (k := len(estimates)) < 2:
        return np.full(5, np.nan)

    def restricted_deviance(tau: float) -> float:
        weights = 1 / (variances + tau**2)
        residuals = estimates - np.average(estimates, weights=weights)
        return float(weights @ residuals**2 - np.log(weights).sum() + np.log(weights.sum()))

    tau = minimize_scalar(restricted_deviance, bounds=(0, np.ptp(estimates) + 1e-9), options={"xatol": 1e-9}).x
    weights = 1 / (variances + tau**2)
    mean = np.average(estimates, weights=weights)
    variance = max(weights @ (estimates - mean) ** 2 / (k - 1), 1) / weights.sum()
    own, new_site = stdtrit(k - 1, 0.975) * np.sqrt(variance), stdtrit(k - 2, 0.975) * np.sqrt(variance + tau**2)
    return np.array([mean, mean - own, mean + own, mean - new_site, mean + new_site])


def _estimates(bounded: Floats) -> tuple[Floats, Floats]:
    """The estimates and variances of the sites that have them, from rows of value, low and high."""
    value, low, high = bounded.T.copy()
    # A perfect AUC has no logit. Such a site keeps its lower bound, and is given a standard error of 1.
    perfect = np.isposinf(value) & np.isfinite(low)
    value[perfect], high[perfect] = low[perfect] + Z, low[perfect] + 2 * Z
    usable = np.isfinite(value) & np.isfinite(high - low) & (high > low)
    return value[usable], ((high - low)[usable] / (2 * Z)) ** 2
