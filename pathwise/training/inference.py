"""Wald inference for a fit without a penalty. Imputed copies are pooled by Rubin's rules."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.models.format import Inference
from pathwise.solvers.problem import Path


def wald_inference(names: Sequence[str], response: Response, paths: Sequence[Path]) -> dict[str, Inference] | None:
    """Tests and 95% intervals for the features that were fitted, or None if a fit has no optimum."""
    variances = [np.diag(path.covariance)[1:] for path in paths if path.covariance is not None]
    if len(variances) < len(paths):
        return None
    fitted = np.flatnonzero(np.all([path.scales > 0 for path in paths], axis=0))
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


def _pool(estimates: Floats, variances: Floats, residual_freedom: float) -> tuple[Floats, Floats]:
    """Standard errors, and Barnard and Rubin's degrees of freedom."""
    copies, within = len(estimates), variances.mean(axis=0)
    if (estimates == estimates[0]).all():
        return np.sqrt(within), np.full(len(within), residual_freedom, float)
    between = (1 + 1 / copies) * estimates.var(axis=0, ddof=1)
    lost = between / (within + between)
    observed = residual_freedom * (1 - lost) * (1 - 2 / (residual_freedom + 3))
    return np.sqrt(within + between), 1 / (lost**2 / (copies - 1) + 1 / observed)
