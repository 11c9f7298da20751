"""Wald inference for a fit without a penalty. Imputed copies are pooled by Rubin's rules."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from pathwise.arrays import Floats, Indices
from pathwise.families import Response
from pathwise.models.format.aids import Covariance
from pathwise.models.format.description import Inference, JointTest
from pathwise.solvers.problem import Path

LIKE_NORMAL = 1e9  # degrees of freedom beyond which F is χ², and its own routine loses precision


def wald_inference(names: Sequence[str], response: Response, paths: Sequence[Path]) -> dict[str, Inference] | None:
    """Tests and 95% intervals for the features that were fitted, or None if a fit has no optimum."""
    variances = [np.diag(path.covariance)[1:] for path in paths if path.covariance is not None]
    if len(variances) < len(paths):
        return None
    fitted = _fitted(paths)
    estimates = np.array([path.coefficients[0, fitted] for path in paths])
    residual_freedom = response.family.residual_freedom(len(response), len(fitted) + 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        estimate = estimates.mean(axis=0)
        se, freedom = _pool(estimates, np.array(variances)[:, fitted], residual_freedom)
        normal, statistic = np.isinf(freedom), -np.abs(estimate / se)
        margin = se * np.where(normal, ndtri(0.975), stdtrit(freedom, 0.975))
        fields = {"low": estimate - margin, "high": estimate + margin}
        if ratio := response.family.ratio:
            fields = {name: np.exp(value) for name, value in {ratio: estimate, **fields}.items()}
        fields |= {"se": se, "p": 2 * np.where(normal, ndtr(statistic), stdtr(freedom, statistic))}
    return {
        names[feature]: Inference(**{name: float(values[at]) for name, values in fields.items()})
        for at, feature in enumerate(fitted.tolist())
    }


def pooled_covariance(response: Response, paths: Sequence[Path], features: Indices) -> Covariance | None:
    """Of the intercept and these features. Its intervals take the fewest degrees of freedom of any coefficient."""
    places = np.r_[0, features + 1]
    within = np.array([path.covariance[np.ix_(places, places)] for path in paths if path.covariance is not None])
    estimates = np.array([np.r_[path.intercepts[0], path.coefficients[0, features]] for path in paths])
    if len(within) < len(paths):
        return None
    if response.family.has_time:  # its intercept only centres the linear predictor
        within[:, 0], within[:, :, 0], estimates[:, 0] = 0, 0, 0
    deviations, copies = estimates - estimates.mean(axis=0), len(paths)
    total = within.mean(axis=0) + (1 + 1 / copies) * deviations.T @ deviations / max(copies - 1, 1)
    residual_freedom = response.family.residual_freedom(len(response), len(_fitted(paths)) + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = _pool(estimates[:, 1:], within.diagonal(axis1=1, axis2=2)[:, 1:], residual_freedom)[1].min()
    quantile = float(stdtrit(min(freedom, LIKE_NORMAL), 0.975))
    sound = quantile < 1e6 and (np.abs(total) < 1e100).all()
    return Covariance(matrix=total.tolist(), quantile=quantile) if sound else None


def joint_tests(origins: Sequence[str], response: Response, paths: Sequence[Path]) -> dict[str, JointTest] | None:
    """A test for the fitted features of each origin, or None if a fit has no optimum."""
    covariances = [path.covariance[1:, 1:] for path in paths if path.covariance is not None]
    if len(covariances) < len(paths):
        return None
    fitted, groups = _fitted(paths), defaultdict(list)
    for feature in fitted.tolist():
        groups[origins[feature]].append(feature)
    residual_freedom = response.family.residual_freedom(len(response), len(fitted) + 1)
    estimates, within = np.array([path.coefficients[0] for path in paths]), np.mean(covariances, axis=0)
    return {
        origin: JointTest(df=len(own), p=_joint_p(estimates[:, own], within[np.ix_(own, own)], residual_freedom))
        for origin, own in groups.items()
    }


def _joint_p(estimates: Floats, within: Floats, residual_freedom: float) -> float:
    """Wald's test, pooled by D1 (Li, Raghunathan and Rubin, 1991). With covariances U within and B between m copies,

        F = β' U⁻¹ β / (k (1 + r)),  r = (1 + 1/m) tr(B U⁻¹) / k.

    Its denominator's degrees of freedom are shrunk as Barnard and Rubin's are, so one feature gets its own p-value.
    """
    (copies, k), se = estimates.shape, np.sqrt(np.diag(within))
    if not (np.isfinite(within).all() and se.all()):
        return np.nan
    z, precision = estimates / se, np.linalg.pinv(within / np.outer(se, se), hermitian=True)
    mean, r, freedom = z.mean(axis=0), 0.0, residual_freedom
    if (estimates != estimates[0]).any():
        r, t = (1 + 1 / copies) * np.sum((z - mean) @ precision * (z - mean)) / (copies - 1) / k, k * (copies - 1)
        large = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2 if t > 4 and k > 1 else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
        freedom = 1 / (1 / large + 1 / _observed_freedom(residual_freedom, r / (1 + r)))
    statistic = mean @ precision @ mean / (1 + r)
    return float(chdtrc(k, statistic) if freedom > LIKE_NORMAL else fdtrc(k, freedom, statistic / k))


def _fitted(paths: Sequence[Path]) -> Indices:
    return np.flatnonzero(np.all([path.scales > 0 for path in paths], axis=0))


def _observed_freedom(residual_freedom: float, lost: Floats | float) -> Any:
    return residual_freedom * (1 - lost) * (1 - 2 / (residual_freedom + 3))


def _pool(estimates: Floats, variances: Floats, residual_freedom: float) -> tuple[Floats, Floats]:
    """Standard errors, and Barnard and Rubin's degrees of freedom."""
    copies, within = len(estimates), variances.mean(axis=0)
    if (estimates == estimates[0]).all():
        return np.sqrt(within), np.full(len(within), residual_freedom, float)
    between = (1 + 1 / copies) * estimates.var(axis=0, ddof=1)
    lost = between / (within + between)
    observed = _observed_freedom(residual_freedom, lost)
    return np.sqrt(within + between), 1 / (lost**2 / (copies - 1) + 1 / observed)
