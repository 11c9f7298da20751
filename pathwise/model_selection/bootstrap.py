"""Harrell's optimism correction: repeat the whole procedure on bootstrap samples, and score it on all rows."""

from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError
from pathwise.fields import defined
from pathwise.metrics.shapes import Block
from pathwise.model_selection import splits
from pathwise.model_selection.executor import Engine
from pathwise.model_selection.procedure import Plan, run_procedure
from pathwise.model_selection.schemes import (
    ATTEMPTS,
    count_splits,
    plan_splits,
    too_few_to_bootstrap,
    tuning_inside_validation,
)
from pathwise.preprocessing.preprocessor import Equation
from pathwise.solvers.problem import PATH_TOLERANCE
from pathwise.training.study import Study

SHARES = ("auc", "brier", "error", "sensitivity", "specificity", "ppv", "npv", "concordance")
LOSSES = ("deviance", "pearson", "mse", "mae")
RANGES = dict.fromkeys(SHARES, (0.0, 1.0)) | dict.fromkeys(LOSSES, (0.0, np.inf)) | {"r2": (-np.inf, 1.0)}


@dataclass(frozen=True)
class Replicate:
    """The procedure's result on one bootstrap sample."""

    optimism: dict[str, float]
    selected: Indices
    equation: Equation
    separating: Indices | None
    converged: bool


def validate(study: Study, engine: Engine) -> list[Replicate]:
    if study.spec.validation is None:
        return []
    samples = range(1, study.spec.validation.bootstraps + 1)
    weight = 1 + count_splits(study, tuning_inside_validation(study.spec))
    return engine.map("validating", lambda number: _replicate(study, number, engine), samples, weight)


def corrected(apparent: Block, replicates: list[Replicate]) -> Block:
    """The apparent scores less their mean optimism, over the samples in which it is defined.

    Those must be most of them. A sample that separates has no calibration slope, and the rest are the least overfitted.
    """
    known = cast(dict[str, float | None], apparent)
    block: dict[str, float | None] = {name: known[name] for name in ("n", "events") if name in known}
    for name in replicates[0].optimism:
        optimism = np.array([replicate.optimism[name] for replicate in replicates])
        optimism, score = optimism[np.isfinite(optimism)], known[name]
        value = score - optimism.mean() if score is not None and 2 * len(optimism) > len(replicates) else np.nan
        block[name] = defined(np.clip(value, *RANGES.get(name, (-np.inf, np.inf))))
    for total, mean, factor in [("log_likelihood", "deviance", -0.5), ("sse", "brier", 1)]:
        if (score := block.get(mean)) is not None:
            block[total] = factor * apparent["n"] * score
    return cast(Block, block)


def selection_frequency(names: list[str], replicates: list[Replicate]) -> dict[str, float]:
    counts = np.bincount(np.concatenate([replicate.selected for replicate in replicates]), minlength=len(names))
    return {names[j]: float(counts[j] / len(replicates)) for j in np.flatnonzero(counts).tolist()}


def _replicate(study: Study, number: int, engine: Engine) -> Replicate:
    fitted = run_procedure(study, _plan(study, number), engine)
    on_sample = study.response.family.correctable(fitted.estimator.response, fitted.trained, fitted.threshold)
    on_all = study.response.family.correctable(
        study.response.take(study.training), fitted.predict(study.training), fitted.threshold
    )
    return Replicate(
        optimism={name: on_sample[name] - on_all[name] for name in on_sample},
        selected=np.flatnonzero(fitted.coefficients),
        equation=fitted.estimator.preprocessor.equation(fitted.intercept, fitted.coefficients),
        separating=fitted.separating,
        converged=fitted.converged,
    )


def _plan(study: Study, number: int) -> Plan:
    """Draw patients with replacement. A sample with too few events for the procedure is drawn again."""
    seed, tuning = (study.spec.seed, splits.Stream.VALIDATION, number), tuning_inside_validation(study.spec)
    rng, groups = (
        np.random.default_rng((*seed, splits.Stream.VALIDATION)),
        splits.numbered(study.groups[study.training]),
    )
    for _ in range(ATTEMPTS):
        rows = study.training[splits.bootstrap_sample(groups, rng)]
        if not splits.can_fit(study.response, rows):
            continue
        if tuning is None or tuning.metric is None:
            return Plan(rows, seed, PATH_TOLERANCE)
        with suppress(InvalidInputError):
            inner = plan_splits(study, tuning, rows, seed)
            if splits.can_train(study.response.take(rows), inner):
                return Plan(rows, seed, PATH_TOLERANCE, tuning, inner, (tuning.metric,))
    raise too_few_to_bootstrap()
