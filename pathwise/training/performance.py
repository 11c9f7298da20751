"""A fitted procedure's metrics and curves on its training, out-of-fold and held-out rows."""

from dataclasses import dataclass
from typing import Literal

from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.metrics.shapes import BaselineHazard, Curves
from pathwise.model_selection.bootstrap import BootstrapResult, corrected
from pathwise.model_selection.procedure import ChosenFit
from pathwise.models.format import Metrics
from pathwise.models.results import StoredHoldout
from pathwise.training.study import Study

Rows = Literal["apparent", "cv", "holdout"]


@dataclass(frozen=True)
class Performance:
    metrics: Metrics
    curves: dict[Rows, Curves]
    hazard: BaselineHazard | None
    holdout: StoredHoldout | None


def measure(study: Study, fitted: ChosenFit, bootstraps: list[BootstrapResult]) -> Performance:
    response, holdout = fitted.pipeline.response, None
    family = response.family
    hazard = family.baseline_hazard(response, fitted.trained)
    predictions: dict[Rows, tuple[Response, Floats]] = {"apparent": (response, fitted.trained)}
    if fitted.tuned:
        rows, eta = fitted.tuned.predicted
        predictions["cv"] = response.take(rows), eta
    if len(study.holdout):
        held, eta = predictions["holdout"] = study.response.take(study.holdout), fitted.predict(study.holdout)
        rows = study.encoded.rows[study.holdout]
        holdout = StoredHoldout(family=family.name, rows=rows, y=held.y, time=held.time, linear_predictors=eta)
    blocks = {name: family.block(*predicted, fitted.threshold) for name, predicted in predictions.items()}
    if tuned := fitted.tuned:
        means = {metric: score.mean[tuned.chosen] for metric, score in tuned.scores[0].items()}
        blocks["cv"] = family.cross_validated_block(blocks["cv"], means)
    metrics = Metrics(
        apparent=blocks["apparent"],
        cv=blocks.get("cv"),
        holdout=blocks.get("holdout"),
        corrected=corrected(blocks["apparent"], bootstraps) if bootstraps else None,
    )
    drawn = {name: family.curves(*predicted, hazard) for name, predicted in predictions.items()}
    return Performance(metrics, drawn, hazard, holdout)
