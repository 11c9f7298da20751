"""A fitted procedure's metrics and curves on its training, out-of-fold and held-out rows."""

from dataclasses import dataclass
from typing import Literal

from pathwise.arrays import Floats
from pathwise.fields import defined
from pathwise.metrics.blocks import block
from pathwise.metrics.curves import curves
from pathwise.metrics.shapes import BaselineHazard, Block, Curves
from pathwise.metrics.survival import baseline_hazard
from pathwise.model_selection.bootstrap import Replicate, corrected
from pathwise.model_selection.procedure import Fitted
from pathwise.model_selection.tuning import Tuned
from pathwise.models.format import Metrics
from pathwise.models.results import StoredHoldout
from pathwise.solvers.problem import Response

Rows = Literal["apparent", "cv", "holdout"]


@dataclass(frozen=True)
class Performance:
    metrics: Metrics
    curves: dict[Rows, Curves]
    hazard: BaselineHazard | None
    holdout: StoredHoldout | None


def measure(fitted: Fitted, replicates: list[Replicate]) -> Performance:
    study, response, holdout = fitted.estimator.study, fitted.estimator.response, None
    hazard = baseline_hazard(response, fitted.trained) if response.family == "cox" else None
    predictions: dict[Rows, tuple[Response, Floats]] = {"apparent": (response, fitted.trained)}
    if fitted.tuned:
        rows, eta = fitted.tuned.predicted
        predictions["cv"] = response.take(rows), eta
    if len(study.holdout):
        held, eta = predictions["holdout"] = study.response.take(study.holdout), fitted.predict(study.holdout)
        rows = study.encoded.rows[study.holdout]
        holdout = StoredHoldout(family=held.family, rows=rows, y=held.y, time=held.time, linear_predictors=eta)
    blocks = {name: block(*predicted, fitted.threshold) for name, predicted in predictions.items()}
    if fitted.tuned and response.family == "cox":
        blocks["cv"] = _within_folds(fitted.tuned, blocks["cv"])
    metrics = Metrics(
        apparent=blocks["apparent"],
        cv=blocks.get("cv"),
        holdout=blocks.get("holdout"),
        corrected=corrected(blocks["apparent"], replicates) if replicates else None,
    )
    drawn = {name: curves(*predicted, hazard) for name, predicted in predictions.items()}
    return Performance(metrics, drawn, hazard, holdout)


def _within_folds(tuned: Tuned, pooled: Block) -> Block:
    """Cox predictions of different folds share no baseline, so they are scored fold by fold."""
    means = {metric: score.mean[tuned.chosen] for metric, score in tuned.scores[0].items()}
    return Block(
        n=pooled["n"],
        events=pooled["events"],
        log_likelihood=defined(-pooled["n"] * means["deviance"] / 2),
        concordance=defined(means["concordance"]) if "concordance" in means else None,
    )
