"""Harrell's optimism correction: repeat the whole procedure on bootstrap samples, and score it on all rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, cast

import numpy as np

from pathwise.arrays import Indices
from pathwise.families import Response
from pathwise.fields import defined
from pathwise.metrics.intervals import fold_inflation
from pathwise.metrics.shapes import AT_HORIZON, Block
from pathwise.model_selection import splits
from pathwise.model_selection.cohort import Cohort
from pathwise.model_selection.executor import Executor
from pathwise.model_selection.procedure import ChosenFit, Procedure
from pathwise.model_selection.schemes import (
    ATTEMPTS,
    Sample,
    resample,
    too_few_to_bootstrap,
    tuning_inside_validation,
)
from pathwise.models.format.update import Chosen
from pathwise.preprocessing.preprocessor import Equation

SHARES = ("auc", "brier", "error", "sensitivity", "specificity", "ppv", "npv", "concordance", "uno_concordance", "ici")
LOSSES = ("deviance", "pearson", "mse", "mae", "observed_expected")
RANGES = dict.fromkeys(SHARES, (0.0, 1.0)) | dict.fromkeys(LOSSES, (0.0, np.inf))
RANGES |= dict.fromkeys(("r2", "scaled_brier"), (-np.inf, 1.0))


@dataclass(frozen=True)
class BootstrapResult:
    """The procedure's result on one bootstrap sample."""

    optimism: dict[str, float]
    selected: Indices
    equation: Equation
    separating: Indices | None
    converged: bool
    at_horizons: Sequence[dict[str, float]] = ()  # the optimism at each
    update: Chosen | None = None


def corrected(response: Response, apparent: Block, bootstraps: list[BootstrapResult]) -> Block:
    """The apparent scores less their mean optimism, over the samples in which it is defined.

    Those must be most of them. A sample that separates has no calibration slope, and the rest are the least overfitted.
    """
    known = cast(dict[str, Any], apparent)
    block: dict[str, Any] = {name: known[name] for name in ("n", "events") if name in known}
    block |= _less_optimism(known, [sample.optimism for sample in bootstraps])
    for place, horizon in enumerate(apparent.get("horizons", [])):
        scores = _less_optimism(horizon, [sample.at_horizons[place] for sample in bootstraps])
        bounds = {end: value for name in scores for end, value in _interval(name, horizon, scores).items()}
        block.setdefault("horizons", []).append({"time": horizon["time"]} | scores | bounds)
    for total, mean, factor in [("log_likelihood", "deviance", -0.5), ("sse", "brier", 1)]:
        if (score := block.get(mean)) is not None:
            block[total] = factor * response.total_weight * score
    return cast(Block, block | _interval(response.family.leading_metrics[0], known, block))


def _less_optimism(apparent: Mapping[str, Any], samples: list[dict[str, float]]) -> dict[str, float | None]:
    scores = {}
    for name in samples[0]:
        optimism = np.array([sample[name] for sample in samples])
        optimism, score = optimism[np.isfinite(optimism)], apparent[name]
        value = score - optimism.mean() if score is not None and 2 * len(optimism) > len(samples) else np.nan
        scores[name] = defined(np.clip(value, *RANGES.get(name, (-np.inf, np.inf))))
    return scores


def _interval(name: str, apparent: Mapping[str, Any], corrected: Mapping[str, Any]) -> dict[str, float | None]:
    """A metric's interval: the apparent one, widened as a cross-validated one is, around the corrected score.

    It reaches the apparent score at least, since the optimism is itself uncertain.
    """
    value, low, high = corrected[name], apparent[f"{name}_low"], apparent[f"{name}_high"]
    if value is None or low is None:
        return {f"{name}_low": None, f"{name}_high": None}
    below, above = (fold_inflation(5) * abs(end - apparent[name]) for end in (low, high))
    least, most = RANGES[name]
    # An interval that was cut off at the least value no longer shows its width.
    low, high = min(value - below, apparent[name]) if low > least else least, max(value + above, apparent[name])
    return {f"{name}_low": max(low, least), f"{name}_high": min(high, most)}


def selection_frequency(names: list[str], bootstraps: list[BootstrapResult]) -> dict[str, float]:
    counts = np.bincount(np.concatenate([sample.selected for sample in bootstraps]), minlength=len(names))
    return {names[j]: float(counts[j] / len(bootstraps)) for j in np.flatnonzero(counts).tolist()}


def run_bootstrap(cohort: Cohort, number: int, executor: Executor) -> BootstrapResult:
    """The sample of that `number` is the same wherever it is drawn."""
    fitted, everyone = (
        Procedure(cohort, draw_sample(cohort, number), executor).run(),
        cohort.response.take(cohort.training),
    )
    on_sample = everyone.family.correctable(fitted.pipeline.response, fitted.trained, fitted.threshold)
    on_all = everyone.family.correctable(everyone, fitted.predict(cohort.training), fitted.threshold)
    return BootstrapResult(
        optimism={name: on_sample[name] - on_all[name] for name in on_sample},
        selected=np.flatnonzero(fitted.coefficients),
        equation=fitted.pipeline.preprocessor.equation(fitted.intercept, fitted.coefficients),
        separating=fitted.separating,
        converged=all(cause.converged for cause in fitted.causes),
        at_horizons=_optimism_at_horizons(fitted, everyone, cohort.training) if cohort.spec.outcome.horizons else (),
        update=fitted.update,
    )


def _optimism_at_horizons(fitted: ChosenFit, everyone: Response, rows: Indices) -> list[dict[str, float]]:
    """Both sets of rows are predicted with the sample's own baseline hazard."""
    on_sample, on_all = (
        np.array([itemgetter(*AT_HORIZON)(one.metrics()) for one in everyone.family.at_horizons(*scored)], float)
        for scored in [(fitted.pipeline.response, fitted.prognosis()), (everyone, fitted.prognosis(rows))]
    )
    return [dict(zip(AT_HORIZON, row, strict=True)) for row in (on_sample - on_all).tolist()]


def draw_sample(cohort: Cohort, number: int) -> Sample:
    """Draw patients with replacement. A sample with too few events for the procedure is drawn again."""
    seed, tuning = (cohort.spec.seed, splits.Stream.VALIDATION, number), tuning_inside_validation(cohort.spec)
    rng, groups = (
        np.random.default_rng((*seed, splits.Stream.VALIDATION)),
        splits.numbered(cohort.groups[cohort.training]),
    )
    for _ in range(ATTEMPTS):
        rows = cohort.training[splits.bootstrap_sample(groups, rng)]
        if sample := resample(cohort, rows, seed, tuning):
            return sample
    raise too_few_to_bootstrap()
