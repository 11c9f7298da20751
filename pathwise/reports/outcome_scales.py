"""What a nomogram or a points table turns a linear predictor into: a risk, a value, or survival at a few times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats
from pathwise.models.format.model import Model
from pathwise.reports.wording import number, outcome_of
from pathwise.round_numbers import round_step

MOST_TIMES = 3


@dataclass(frozen=True)
class OutcomeScale:
    label: str
    predict: Callable[[Floats], Floats]  # monotone
    is_probability: bool
    time: float | None = None


def outcome_scales(model: Model, time: float | None = None) -> list[OutcomeScale]:
    if not model.baselines:
        risk = model.family.has_threshold
        return [OutcomeScale(f"{'Risk of' if risk else 'Predicted'} {outcome_of(model)}", model.family.predict, risk)]
    [baseline] = model.baselines
    step = round_step(baseline.last_follow_up / 6 or 1)
    rounded = (step * np.arange(1, min(MOST_TIMES, baseline.last_follow_up // step) + 1)).tolist()
    times = [time] if time else (model.spec.outcome.horizons or model.given_times or rounded)[:MOST_TIMES]

    def survival(at: float) -> OutcomeScale:
        label = f"Survival at {model.spec.outcome.time} = {number(at, 6)}"
        return OutcomeScale(label, lambda eta: baseline.chances(np.array([at]), eta, None).survival[:, 0], True, at)

    return [survival(at) for at in times]


def telling(scales: list[OutcomeScale], eta: Floats, within: float) -> slice:
    """The part of these rising linear predictors beyond which every probability is `within` so much of 0 or 1."""
    if not scales or not scales[0].is_probability:
        return slice(None)
    inside = np.flatnonzero(np.any([np.abs(scale.predict(eta) - 0.5) < 0.5 - within for scale in scales], axis=0))
    return slice(max(inside[0] - 1, 0), inside[-1] + 2) if len(inside) else slice(None)
