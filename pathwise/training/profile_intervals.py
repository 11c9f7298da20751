"""Firth's intervals and tests from the profile likelihood, which unlike Wald's hold with rare events and separation."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from pathwise.model_selection.procedure import ChosenFit
from pathwise.models.format.description import Inference, ProfileInterval
from pathwise.solvers.design import make_design
from pathwise.solvers.profile_likelihood import NoProfileError, ProfileLikelihood

# Profiling one feature takes a few dozen fits, each of the order of rows times features squared, on every copy.
WORK = 1_000_000_000
LIMIT = float(ndtri(0.975))
MOST_DOUBLINGS = 30


def with_profiles(inference: dict[str, Inference] | None, fitted: ChosenFit) -> dict[str, Inference] | None:
    """If `WORK` does not cover every feature, those with the flattest likelihood come first: Wald's is worst there."""
    pipeline, cohort = fitted.pipeline, fitted.pipeline.cohort
    response, copies = pipeline.response, pipeline.preprocessor.distinct
    # With sampling weights a likelihood ratio is not chi-squared.
    if not inference or not cohort.estimator.method.jeffreys or response.weights is not None:
        return inference
    names, profiled = cohort.encoded.names, dict(inference)
    errors = {j: se for j, name in enumerate(names) if name in inference and (se := inference[name].se)}
    affordable = WORK // (len(copies) * len(response) * (len(inference) + 1) ** 2)
    features = sorted(errors, key=lambda j: -errors[j] * fitted.scales[j])[:affordable]
    try:
        designs = (make_design(X, response, cohort.estimator) for X in copies if features)
        likelihoods = [ProfileLikelihood(design, pipeline.checkpoint) for design in designs]
    except NoProfileError:
        return inference
    for j in features:
        with suppress(NoProfileError), np.errstate(over="ignore"):
            root = _pooled_root(likelihoods, j)
            bounds = np.array([_crossing(root, fitted.coefficients[j], errors[j], z) for z in (-LIMIT, LIMIT)])
            low, high = (np.exp(bounds) if response.family.ratio else bounds).tolist()
            profile = ProfileInterval(low=low, high=high, p=float(2 * ndtr(-abs(root(0.0)))))
            profiled[names[j]] = inference[names[j]].model_copy(update={"profile": profile})
    return profiled


def _pooled_root(likelihoods: Sequence[ProfileLikelihood], feature: int) -> Callable[[float], float]:
    """Φ⁻¹ of the mean over imputed copies of Φ(signed root), after Heinze, Ploner and Beyea (2013)."""

    @cache
    def root(coefficient: float) -> float:
        roots = np.array([likelihood.signed_root(feature, coefficient) for likelihood in likelihoods])
        side = -1 if roots.mean() > 0 else 1  # the smaller tail keeps its precision
        return float(side * ndtri_exp(logsumexp(log_ndtr(side * roots)) - np.log(len(roots))))

    return root


def _crossing(root: Callable[[float], float], estimate: float, se: float, z: float) -> float:
    """The coefficient at which `root` is z. The search starts from Wald's bound, in steps that double."""
    near = estimate + z * se
    gap = z - root(near)
    step = np.copysign(max(min(1.5 * abs(gap), LIMIT), 1e-3), gap) * se
    for _ in range(MOST_DOUBLINGS):
        if (z - root(near + step)) * gap <= 0:
            return float(brentq(lambda coefficient: root(coefficient) - z, near, near + step, xtol=1e-7 * se))
        near, step = near + step, 2 * step
    raise NoProfileError
