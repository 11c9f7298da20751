"""What a Cox model stores beside its coefficients: baseline hazards, strata, and the model of the competing events."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pathwise.errors import Notice
from pathwise.model_selection.procedure import ChosenFit
from pathwise.models.format.description import CompetingFit
from pathwise.models.format.scoring import COMPETING, LinearPredictor
from pathwise.preprocessing.inputs import Input
from pathwise.spec.methods import METHODS
from pathwise.training.diagnostics.fits import diagnose
from pathwise.training.inference import wald_inference
from pathwise.training.study import Study


def stratum_input(study: Study) -> Input | None:
    response = study.response.take(study.training)
    if study.spec.columns.strata is None or response.strata is None:
        return None
    codes, of_row = np.unique(response.strata, return_inverse=True)
    shares = np.bincount(of_row, response.weights) / response.total_weight
    levels = [study.strata_names[code] for code in codes.tolist()]
    return Input(name=study.spec.columns.strata, type="categorical", levels=levels, shares=shares.clip(0, 1).tolist())


def hazard_fields(study: Study, fitted: ChosenFit) -> dict[str, Any]:
    """Those fields of the model."""
    fields = _hazards(study, fitted)
    if (other := fitted.competing) is None:
        return fields
    names, selected = study.encoded.names, np.flatnonzero(other.coefficients).tolist()
    point, response = other.grid.take([other.chosen]), other.pipeline.response
    predictor = LinearPredictor(
        intercept=other.intercept,
        coefficients={names[j]: float(other.coefficients[j]) for j in selected},
        standardized_coefficients={names[j]: float(other.coefficients[j] * other.scales[j]) for j in selected},
        **_hazards(study, other),
    )
    free = not METHODS[study.spec.method].penalized
    summary = CompetingFit(
        events=int(response.y.sum()),
        lambda_=None if point.lambdas is None else float(point.lambdas[0]),
        lambda_fusion=None if point.lambda_fusion is None else float(point.lambda_fusion[0]),
        inference=wald_inference(names, response, [fit.path for fit in other.fits]) if free else None,
    )
    return fields | {"other_predictors": {COMPETING: predictor}, "competing": summary}


def competing_warnings(study: Study, fitted: ChosenFit) -> Iterator[Notice]:
    """Features that say nothing of the competing events are no fault, so an empty model of them draws no warning."""
    if (other := fitted.competing) is None:
        return
    for notice in diagnose(study, other, []):
        if other.coefficients.any() or notice.code not in ("no_features_selected", "grid_edge"):
            yield Notice(notice.code, f"For the competing events: {notice.message}", notice.columns, notice.severity)


def _hazards(study: Study, fitted: ChosenFit) -> dict[str, Any]:
    if (strata := fitted.pipeline.response.strata) is None:
        return {"baseline_hazard": next(iter(fitted.hazards), None)}
    return {"strata_hazards": {study.strata_names[code]: fitted.hazards[code] for code in np.unique(strata).tolist()}}
