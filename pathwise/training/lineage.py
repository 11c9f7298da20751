"""Finish an updated model: what it records of its parent, what it keeps of it, and what its reader should know."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pathwise.errors import Notice, listed
from pathwise.model_selection.procedure import ChosenFit
from pathwise.model_selection.updating import UpdatePath
from pathwise.models.disclosure import rare_levels
from pathwise.models.format.model import Model
from pathwise.models.format.scoring import UPDATED
from pathwise.models.format.update import Chosen, Updated
from pathwise.models.parent import Parent
from pathwise.preprocessing.inputs import Input
from pathwise.tables.names import Levels
from pathwise.tables.table import Table
from pathwise.training.study import Study

# These concern the features, which even a refit keeps. Other serious warnings concern the parent's coefficients.
OF_THE_FEATURES = ("perfect_predictor", "suspected_leak")
JUDGED_AGAIN = ("no_better_than_chance",)


def with_lineage(
    model: Model, table: Table, study: Study, fitted: ChosenFit, resampled: Mapping[str, Sequence[Chosen | None]]
) -> Model:
    """`resampled` has the choices that each kind of validation made."""
    parent, asked = study.parent, study.spec.update
    assert parent is not None
    assert asked is not None
    old, fits = parent.model, [fit for cause in fitted.causes for fit in cause.fits if isinstance(fit, UpdatePath)]
    afresh = all(fit.change.chosen == "refit" for fit in fits)
    counts = {kind: Counter(choices) for kind, choices in resampled.items() if choices and all(choices)}
    record = Updated(
        **dict(fits[0].change),
        model=parent.id,
        name=parent.name,
        version=parent.version,
        method=asked.method,
        competing=fits[1].change if fitted.competing else None,
        resampled=counts if asked.method == "closed_test" else {},
    )
    known = {item.name: item for item in old.inputs}
    # It must read the same tables as its parent, whichever way this one was laid out.
    visit_inputs = {name: source for name, source in old.recipe.visit_inputs.items() if name in known}
    patient = model.spec.columns.patient or (old.spec.columns.patient if visit_inputs else None)
    spec = {
        "prepare": model.spec.prepare.model_copy(update={"visits": old.spec.prepare.visits}),
        "columns": model.spec.columns.model_copy(update={"patient": patient}),
    }
    changes: dict[str, Any] = {
        "method": UPDATED,
        "update": record,
        "source": old.source,
        "spec": model.spec.model_copy(update=spec),
        "inputs": [_widened(item, known.get(item.name)) for item in model.inputs],
        "recipe": model.recipe.model_copy(update={"visit_inputs": visit_inputs}),
        "missing_codes": _missing_codes(model, old, table),
        "converged": model.converged and (afresh or old.converged),
        "separated": model.separated or (old.separated and not afresh),
        "selection_frequency": None,
        "profile": model.profile.model_copy(update={"rare_levels": _rare_levels(model, old)}),
        "covariance": None if len(fits[0].kept) else model.covariance,
    }
    notices = [*_inherited(model, parent, afresh), *_of_the_data(model, parent), *_of_the_fits(study, fits)]
    return model.model_copy(update=changes).with_warnings(notices)


def _widened(item: Input, old: Input | None) -> Input:
    """What the parent took for an ordinary value still is one."""
    if old is None or item.levels:
        return item
    ends = [end for end in (item.min, item.max, old.min, old.max) if end is not None]
    flag = (min(ends), max(ends)) == (0, 1) and bool(old.zero_or_one or item.zero_or_one)
    return replace(item, min=min(ends), max=max(ends), zero_or_one=flag)


def _rare_levels(model: Model, old: Model) -> dict[str, list[str]]:
    """A level that was rare in the parent's rows still describes those few patients."""
    earlier = {item.name: rare_levels(old, item) for item in old.inputs}
    return {name: [*dict.fromkeys(own + earlier.get(name, []))] for name, own in model.profile.rare_levels.items()}


def _missing_codes(model: Model, old: Model, table: Table) -> dict[str, list[str]]:
    codes = old.missing_codes | model.missing_codes
    for name in {old.recipe.column_of(item.name) for item in old.inputs}:
        if table.find(name) and (own := table.column(name).missing_codes):
            codes[name] = list(dict.fromkeys([*old.missing_codes.get(name, ()), *own]))
    return codes


def _inherited(model: Model, parent: Parent, afresh: bool) -> Iterator[Notice]:
    own = {notice.code for notice in model.warnings if notice.severity == "serious"}
    for notice in parent.model.warnings:
        stands = notice.code in OF_THE_FEATURES or not (afresh or notice.code in JUDGED_AGAIN)
        if notice.severity == "serious" and stands and notice.code not in own:
            yield replace(notice, message=f"From {parent.name}:{parent.version}: {notice.message}")


def _of_the_data(model: Model, parent: Parent) -> Iterator[Notice]:
    old, spec = parent.model, model.spec
    if parent.saw_dataset:
        message = (
            "The parent was fitted on this dataset, so even the rows that validation leaves out helped to make it. "
            "The tests and every estimate of performance favour it. Update it on rows that it has never seen."
        )
        yield Notice("parent_saw_dataset", message)
    if (weight := old.spec.columns.weight) and not spec.columns.weight:
        message = (
            f"The parent was fitted with the weights in {weight!r}, and these rows count equally. "
            "If they are a weighted sample too, name their weights in `columns.weight`."
        )
        yield Notice("unweighted", message, (weight,))
    if old.spec.outcome.prevalence and not spec.outcome.prevalence:
        message = (
            "The parent came from a case-control sample, and these rows were taken for a whole cohort, whose share of "
            "events is the population's. If they are a case-control sample too, give `outcome.prevalence`."
        )
        yield Notice("prevalence_not_inherited", message)
    strata = Levels(model.strata_hazards)
    if lost := sum(strata.position(level) is None for level in old.strata_hazards):
        message = (
            f"These rows lack {lost} of the parent's strata in {spec.columns.strata!r}, so the update has no baseline "
            "hazard for those and refuses their patients. Add rows of them, or keep the parent for them."
        )
        yield Notice("strata_dropped", message, (spec.columns.strata or "",))
    if filled := tuple(item.name for item in model.inputs if item.missing):
        message = (
            f"Gaps in {listed(filled)} were filled as /predict fills them. Tests and intervals treat those values as "
            "measured, so they may be too sure. Fill in what is known."
        )
        yield Notice("imputed_once", message, filled)


def _of_the_fits(study: Study, fits: Sequence[UpdatePath]) -> Iterator[Notice]:
    if kept := tuple(study.encoded.names[j] for j in np.unique(np.concatenate([fit.kept for fit in fits])).tolist()):
        message = (
            f"These rows cannot estimate {listed(kept)}: each is constant here, or depends linearly on other features. "
            "The refit left them as the parent has them. Add rows in which they vary."
        )
        yield Notice("coefficients_kept", message, kept)
    if not all(fit.sound_tests for fit in fits):
        message = (
            "The refit that the closed test compares with has no optimum, so its p-values are rough. "
            "Use more data, or ask for `intercept` or `slope`."
        )
        yield Notice("closed_test_unreliable", message)
    if (slope := fits[0].change.slope) is not None and slope <= 0:
        message = (
            f"The new slope is {slope:.3g}, so the update ranks patients the other way round from its parent. "
            "Check the outcome's coding, and the units and signs of the inputs."
        )
        yield Notice("slope_reversed", message)
