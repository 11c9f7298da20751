"""Models side by side, with a paired test for those that share a holdout."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.fields import defined
from pathwise.metrics.concordance import paired_concordance
from pathwise.metrics.discrimination import paired_delong
from pathwise.metrics.intervals import wald
from pathwise.metrics.scores import PAIRWISE
from pathwise.metrics.survival import FollowUp
from pathwise.models.format.model import Model
from pathwise.models.results import StoredHoldout
from pathwise.weighting import or_ones


@dataclass(frozen=True)
class Candidate:
    name: str
    model: Model
    holdout: StoredHoldout | None


class Compared(TypedDict):
    name: str
    family: str
    method: str
    rows: int
    n_selected: int
    converged: bool
    threshold: float | None
    headline: str | None
    metrics: dict[str, Any]
    warnings: list[dict[str, Any]]


class PairedTest(TypedDict):
    """`a`'s AUC or concordance minus `b`'s, with its 95% interval and two-sided p-value."""

    a: str
    b: str
    auc_difference: float | None
    concordance_difference: float | None
    low: float | None
    high: float | None
    p: float | None


class Untested(TypedDict):
    a: str
    b: str
    reason: str


class Comparison(TypedDict):
    models: list[Compared]
    tests: list[PairedTest]
    untested: list[Untested]


def compare(candidates: Sequence[Candidate]) -> Comparison:
    comparison = Comparison(models=[_compared(one) for one in candidates], tests=[], untested=[])
    for a, b in combinations(candidates, 2):
        if reason := _obstacle(a, b):
            comparison["untested"].append(Untested(a=a.name, b=b.name, reason=reason))
        else:
            comparison["tests"].append(_test(a, b))
    return comparison


def _compared(candidate: Candidate) -> Compared:
    model = candidate.model
    plain = model.model_dump(mode="json", include={"metrics", "warnings"})
    return Compared(
        name=candidate.name,
        family=model.family.name,
        method=model.method,
        rows=model.rows,
        n_selected=len(model.selected),
        converged=model.converged,
        threshold=model.threshold,
        headline=model.headline,
        metrics=plain["metrics"],
        warnings=plain["warnings"],
    )


def _obstacle(a: Candidate, b: Candidate) -> str | None:
    """Why the two cannot be tested against each other."""
    for one in (a, b):
        if PAIRWISE.isdisjoint(one.model.family.scores):
            return f"The test compares AUCs or concordances, and {one.name} does not predict classes or survival."
        if one.model.defined:
            return f"{one.name} is a published equation, with no holdout. Evaluate both on one dataset instead."
        if one.model.metrics.holdout is None:
            return f"{one.name} has no holdout. Fit both models with the same dataset, `holdout` and `seed`."
        if one.holdout is None:
            return f"{one.name}'s holdout predictions are not stored here: it was imported, or its dataset was deleted."
    assert a.holdout is not None
    assert b.holdout is not None
    digests = {one.model.provenance.dataset_sha256 for one in (a, b)}
    if a.model.spec.dataset_id != b.model.spec.dataset_id and (len(digests) > 1 or None in digests):
        return "They were fitted on different datasets. Evaluate both on one dataset instead."
    if not np.array_equal(a.holdout.rows, b.holdout.rows):
        return "They hold out different rows. Fit both with the same `holdout` and `seed`."
    if not all(np.array_equal(getattr(a.holdout, part), getattr(b.holdout, part)) for part in ("y", "time", "start")):
        return "They predict different outcomes."
    if not np.array_equal(np.asarray(a.holdout.strata), np.asarray(b.holdout.strata)):
        return "Their concordances compare different pairs of rows. Fit both with the same `columns.strata`."
    if not np.array_equal(or_ones(a.holdout.weights, len(a.holdout.y)), or_ones(b.holdout.weights, len(b.holdout.y))):
        return "They weight the rows differently. Fit both with the same `columns.weight`."
    if a.model.family.rarest(len(a.holdout.y), int(a.holdout.y.sum())) < 2:
        return "The holdout has fewer than two rows of one class."
    return None


def _test(a: Candidate, b: Candidate) -> PairedTest:
    assert a.holdout is not None
    assert b.holdout is not None
    return paired_test(a.holdout, (a.name, b.name), (a.holdout.linear_predictors, b.holdout.linear_predictors))


def paired_test(held: StoredHoldout | Response, names: tuple[str, str], both: tuple[Floats, Floats]) -> PairedTest:
    """Two models' linear predictors, on the same rows."""
    if held.time is None:
        difference, se, p = paired_delong(held.y, *both, held.weights)
    else:
        rows = FollowUp(
            held.y, held.time, weights=held.weights, start=held.start, strata=held.strata, patients=held.patients
        )
        difference, se, p = paired_concordance(rows, *both)
    low, high = map(defined, wald(difference, se, -1, 1))
    # Programs written for 0.1.0 read `auc_difference` from every test, so a Cox pair has it too.
    auc, concordance = defined(difference), None if held.time is None else defined(difference)
    return PairedTest(
        a=names[0], b=names[1], auc_difference=auc, concordance_difference=concordance, low=low, high=high, p=defined(p)
    )
