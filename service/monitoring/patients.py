"""A version's stored scores as the patients that monitoring counts."""

import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from pathwise.arrays import Mask
from pathwise.db import scores
from pathwise.db.monitoring import Plan
from pathwise.db.scores import Scores
from pathwise.db.subjects import NO_SUBJECT
from pathwise.families import Response
from pathwise.metrics.survival import tie_close_times
from pathwise.models.format.model import Model
from pathwise.models.horizons import round_horizon
from pathwise.models.monitoring.patients import Flagged, InputValues, Patients
from pathwise.models.monitoring.periods import Timeline
from pathwise.models.scorer import Scorer

DAY_SECONDS = 86_400


def start_of(plan: Plan) -> float:
    """In Unix seconds."""
    return 0.0 if plan.since is None else datetime.combine(plan.since, datetime.min.time(), UTC).timestamp()


def as_patients(model: Model, found: Scores, plan: Plan, horizons: list[float] | None = None) -> Patients:
    """Served patients come one after another, so a job's weights and prevalence do not apply to them."""
    horizons = horizons or own_horizons(model)
    family = model.spec.outcome.model_copy(update={"prevalence": None, "horizons": horizons}).family(model.family_name)
    response = Response(family, np.log(found.outcome) if model.spec.outcome.transform else found.outcome)
    prognosis = found.prognosis(model.baselines) if family.has_time else None
    if prognosis:
        competing = None if prognosis.competing_eta is None else found.competing.astype(float)
        response = replace(response, time=tie_close_times(found.follow_up), strata=prognosis.which, competing=competing)
    scorer = Scorer(model)
    imputed, far = (Flagged(one.astype(bool), scores.by_input(one)) for one in (found.imputed, found.out_of_range))
    return Patients(
        Timeline(found.time / DAY_SECONDS),
        found.linear_predictor,
        response,
        InputValues(imputed, far, scorer.training_mean, scorer.explained, *found.explained()),
        model.threshold,
        prognosis,
        horizons or (),
        reported=found.reported_at / DAY_SECONDS,
        now=time.time() / DAY_SECONDS,
        follow_up_days=plan.follow_up_days,
        untraceable=_untraceable(found),
    )


def own_horizons(model: Model) -> list[float] | None:
    """Release 0.1.0 stored none, so its models get a round time that half of their training events reach."""
    outcome = model.spec.outcome
    if not model.hazards or outcome.start is not None:
        return None
    if outcome.horizons:
        return list(outcome.horizons)
    events = np.concatenate([hazard.time for hazard in model.hazards])
    horizon = round_horizon(events, min(hazard.last_follow_up for hazard in model.hazards))
    return None if horizon is None else [horizon]


def _untraceable(found: Scores) -> Mask | None:
    """Records with no id, unless the site matches outcomes to those by request."""
    nameless: Mask = found.subject == NO_SUBJECT
    return nameless if np.isnan(found.outcome[nameless]).all() else None
