"""A silent trial: the shadow beside production, on the same patients."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families import Response
from pathwise.fields import defined
from pathwise.metrics.intervals import two_sided_p, wald
from pathwise.models.comparison import paired_test
from pathwise.models.monitoring.patients import Patients
from pathwise.models.monitoring.shapes import Difference, Trial
from pathwise.weighting import standard_error


def compare_shadow(production: Patients, shadow: Patients, names: tuple[str, str], unscored: dict[str, int]) -> Trial:
    """The two are row for row. Every difference is the shadow's figure minus production's."""
    same_kind = production.response.family.name == shadow.response.family.name
    before, after = _predicted(production), _predicted(shadow)
    comparable = same_kind and len(production) and production.horizons[:1] == shadow.horizons[:1]
    moves = after - before if comparable else np.array([np.nan])
    labels_differ = None
    if comparable and production.threshold is not None and shadow.threshold is not None:
        labels_differ = float(((before >= production.threshold) != (after >= shadow.threshold)).mean())
    trial = Trial(
        production=names[0],
        shadow=names[1],
        predictions=len(production),
        unscored=unscored,
        mean_difference=defined(moves.mean()),
        mean_absolute_difference=defined(np.abs(moves).mean()),
        labels_differ=labels_differ,
        metrics={},
        test=None,
        loss=None,
        untested=None,
    )
    rows = np.flatnonzero(production.counted)
    if not len(rows):
        return trial | {"untested": "No patient that both scored has complete follow-up yet."}
    if not same_kind or not shadow.known[rows].all():
        return trial | {"untested": "They predict different outcomes."}
    first, second = production.response.take(rows), shadow.response.take(rows)
    trial["metrics"] = {"production": production.block(rows) or {}, "shadow": shadow.block(rows) or {}}
    if reason := _obstacle(first, second):
        return trial | {"untested": reason}
    if first.family.has_events:
        trial["test"] = paired_test(first, (names[1], names[0]), (shadow.eta[rows], production.eta[rows]))
    if comparable and np.isfinite(moves).all():
        trial["loss"] = _squared_errors(production, rows, before[rows], after[rows])
    return trial


def _predicted(patients: Patients) -> Floats:
    """A risk, or a value in the outcome's own units."""
    if not patients.response.family.has_events:
        return patients.response.family.predict(patients.eta)
    return np.full(len(patients), np.nan) if patients.risk is None else patients.risk


def _obstacle(first: Response, second: Response) -> str | None:
    if not first.family.has_events:
        return None
    if not (np.array_equal(first.y, second.y) and np.array_equal(np.asarray(first.time), np.asarray(second.time))):
        return "They count other classes as the event, or censor at another time."
    if not np.array_equal(np.asarray(first.strata), np.asarray(second.strata)):
        return "Their concordances compare different pairs of patients, since their strata differ."
    if first.family.rarest(len(first), int(first.y.sum())) < 2:
        return "Fewer than two patients have one of the outcomes."
    return None


def _squared_errors(production: Patients, rows: Indices, before: Floats, after: Floats) -> Difference:
    response = production.response.take(rows)
    family = response.family
    if production.prognosis:
        difference, se = family.at_horizons(response, production.prognosis.take(rows))[0].paired_brier(after)
    else:
        observed = response.y if family.has_events else family.predict(response.y)
        gaps = (observed - after) ** 2 - (observed - before) ** 2
        difference, se = float(gaps.mean()), standard_error(gaps)
    low, high = map(defined, wald(difference, se))
    metric = "brier" if family.has_events else "mse"
    return Difference(
        metric=metric, difference=defined(difference), low=low, high=high, p=defined(two_sided_p(difference, se))
    )
