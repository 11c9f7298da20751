"""The test of proportional hazards for a Cox model without a penalty, and the warning that it can raise."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pathwise.errors import Notice, listed
from pathwise.families import Cox
from pathwise.metrics.intervals import Z
from pathwise.metrics.proportional_hazards import TimeTrends
from pathwise.metrics.shapes import EffectOverTime, ProportionalHazards
from pathwise.model_selection.procedure import ChosenFit

# Any large study rejects proportional hazards. So the warning needs strong evidence, allowing for the number of
# features, and a hazard ratio for one SD that changes by this factor over the follow-up.
LEVEL, NOTABLE_CHANGE = 0.01, 1.25


def proportional_hazards(names: Sequence[str], fitted: ChosenFit) -> ProportionalHazards | None:
    """None unless it is a Cox model with an optimum. Imputed copies give their median p (Eekhout and others, 2017)."""
    pipeline, paths = fitted.pipeline, [fit.path for fit in fitted.fits]
    response, used = pipeline.response, np.flatnonzero(np.all([path.scales > 0 for path in paths], axis=0))
    if not isinstance(response.family, Cox) or not len(used) or any(path.covariance is None for path in paths):
        return None
    follow_up = response.family.follow_up(response)
    copies = [
        TimeTrends.of(follow_up, X[:, used], X @ path.coefficients[0] + pipeline.offset())
        for X, path in zip(pipeline.preprocessor.distinct, paths, strict=False)
    ]
    p, drift = np.median([one.each_p for one in copies], axis=0), np.mean([one.drift for one in copies], axis=0)
    effect = fitted.coefficients[used, None] + np.mean([one.departure for one in copies], axis=0)
    margin = Z * np.mean([one.se for one in copies], axis=0)
    features = {
        names[feature]: EffectOverTime(
            p=float(p[at]),
            change=float(drift[at]),
            coefficient=effect[at].tolist(),
            low=(effect - margin)[at].tolist(),
            high=(effect + margin)[at].tolist(),
        )
        for at, feature in enumerate(used.tolist())
    }
    overall = float(np.median([one.p for one in copies]))
    return ProportionalHazards(p=overall, features=features, times=copies[0].times.tolist())


def changing_effects(test: ProportionalHazards | None) -> Iterator[Notice]:
    features = test.features if test else {}
    if changing := [
        name
        for name, one in features.items()
        if one.p is not None and one.p * len(features) < LEVEL and abs(one.change or 0) > math.log(NOTABLE_CHANGE)
    ]:
        message = (
            f"The effect of {listed(changing)} changes over the follow-up, so one hazard ratio is only an average. "
            "Give a categorical column a baseline hazard for each level with `columns.strata`, or fit only the period "
            "that matters with `outcome.censor_at`. If the model is well calibrated at its horizon, it can still "
            "be used there."
        )
        yield Notice("non_proportional_hazards", message, tuple(changing))
