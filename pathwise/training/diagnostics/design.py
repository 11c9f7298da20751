"""What a reviewer would object to in the data and the design, as warnings."""

from collections.abc import Iterator

import numpy as np

from pathwise.errors import Notice, listed
from pathwise.model_selection.procedure import ChosenFit
from pathwise.preprocessing.inputs import Input
from pathwise.spec.methods import METHODS
from pathwise.tables.table import name_rows
from pathwise.training.diagnostics.terms import review_terms
from pathwise.training.recipe import summarize_steps
from pathwise.training.study import Study

FEW_HELD_OUT = 10
FEW_VALUES = 5
PARTS = ("level", "spline", "interaction")  # the kinds of feature that a column or an interaction has several of


def review(study: Study, fitted: ChosenFit, inputs: list[Input]) -> Iterator[Notice]:
    candidates = int(np.count_nonzero(fitted.scales))
    yield from _small_holdout(study)
    yield from _design(study, candidates)
    if study.parent:  # the rest is about preparation, which an update takes as it is
        return
    yield from _named_dropped(fitted)
    yield from _unpenalized_dropped(fitted)
    yield from review_terms(fitted.pipeline.preprocessor)
    yield from _holdout_filled(study, inputs)
    yield from _imputed_once(fitted, inputs)


def _small_holdout(study: Study) -> Iterator[Notice]:
    kinds = study.response.family.row_kinds(study.response.y[study.holdout])
    count, what = min((int(rows.sum()), kind) for kind, rows in kinds.items())
    if len(study.holdout) and count < FEW_HELD_OUT:
        message = f"The holdout has only {count} {what}, so its metrics are very uncertain. Prefer `validation`."
        yield Notice("small_holdout", message)


def _design(study: Study, candidates: int) -> Iterator[Notice]:
    spec, rows = study.spec, len(study.training)
    if spec.validation and study.bootstrap_flatters:
        message = (
            f"With {candidates} features and {rows} rows, the bootstrap underestimates optimism, so "
            "`metrics.corrected` is likely too good. Rely on `nested`, a holdout or external validation."
        )
        yield Notice("optimism_underestimated", message)
    if (
        not METHODS[spec.method].penalized
        and spec.outcome.start is None
        and (study.participants.patients or rows) < rows
    ):
        message = "Standard errors treat a patient's rows as independent, so intervals and p-values may be too small."
        yield Notice(
            "dependent_rows", f"{message} For inference, keep one row for each patient.", (spec.columns.patient or "",)
        )
    prepare = spec.prepare
    learns = prepare.impute or prepare.drop_correlated or prepare.median_normalize or prepare.max_missing
    compares_rows = prepare.harmonize or prepare.min_icc or study.encoded.declared.at_quantiles
    scales_visits = prepare.visits and prepare.visits.scale
    if spec.tuning and spec.tuning.scheme == "approximate_loo" and (learns or compares_rows or scales_visits):
        message = "`approximate_loo` prepares all training rows once, not again without each. Use `loo` for that."
        yield Notice("preparation_not_resampled", message)
    if not study.response.family.has_events and (count := len(np.unique(study.observed))) <= min(FEW_VALUES, rows / 2):
        message = (
            f"The outcome has only {count} values and was modelled as a number. "
            "If they are codes for classes, set `outcome.positive`."
        )
        yield Notice("few_outcome_values", message, (spec.outcome.column,))


def _named_dropped(fitted: ChosenFit) -> Iterator[Notice]:
    spec, encoded = fitted.pipeline.cohort.spec, fitted.pipeline.cohort.encoded
    if spec.columns.features is None:
        return
    staying = {encoded.origins[j] for j in np.flatnonzero(fitted.scales).tolist()}
    staying |= {encoded.columns[place] for place, (stem, _) in encoded.visit_of.items() if stem in staying}
    staying |= set(spec.columns.exclude)
    if names := [name for name in dict.fromkeys(spec.columns.features) if name not in staying]:
        message = (
            f"`columns.features` names columns that the fit could not use: {listed(names)}. Each is empty or constant "
            "in the training rows, or a step in `preparation` removed it. Fill it in on the rows that have an outcome, "
            "or relax that step."
        )
        yield Notice("named_feature_dropped", message, tuple(names))


def _unpenalized_dropped(fitted: ChosenFit) -> Iterator[Notice]:
    study, preprocessor = fitted.pipeline.cohort, fitted.pipeline.preprocessor
    encoded, dropped = study.encoded, [j for j in study.estimator.unpenalized if not preprocessor.kept[j]]
    if not dropped:
        return
    # A level that training lacks, or that stands in as the reference, is no loss while its column stays.
    # Nor is its product, or a piece of a spline whose knots merged.
    staying = {encoded.origins[j] for j in np.flatnonzero(preprocessor.kept).tolist()}
    levels = {encoded.names[j] for j in dropped if encoded.kinds[j] in PARTS and encoded.origins[j] in staying}
    levels -= {name for step in summarize_steps(preprocessor) if step.step != "visit_features" for name in step.dropped}
    if names := [encoded.names[j] for j in dropped if encoded.names[j] not in levels]:
        message = (
            f"`penalty.unpenalized` names features that preparation removed, so the model lacks them: {listed(names)}. "
            "`preparation` shows the step. Relax it, or exclude the features that took their place."
        )
        yield Notice("unpenalized_dropped", message, tuple(names))


def _holdout_filled(study: Study, inputs: list[Input]) -> Iterator[Notice]:
    """Held-out rows that /predict would refuse are scored all the same, as those of a fold are."""
    if not len(study.holdout):
        return
    encoded, needed = study.encoded, {item.name for item in inputs}
    places = [place for place, name in enumerate(encoded.inputs) if name in needed and place != encoded.batch]
    values = encoded.take(study.holdout)[:, places]
    refused = np.isnan(values) & (study.spec.prepare.impute is None)
    for at, place in enumerate(places):
        if place in encoded.levels:
            refused[:, at] |= ~np.isnan(values[:, at]) & ~np.isin(values[:, at], encoded.values[study.training, place])
    if names := [encoded.inputs[places[at]] for at in np.flatnonzero(refused.any(axis=0))]:
        rows = name_rows(encoded.rows[study.holdout[refused.any(axis=1)]])
        message = (
            f"The holdout has gaps or new levels in {listed(names)} that /predict would refuse, in {rows}. "
            "Its metrics count a gap as the training median or commonest level, and a new level as the reference. "
            "Set `prepare.impute`, merge rare levels, or exclude those columns."
        )
        yield Notice("holdout_filled", message, tuple(names))


def _imputed_once(fitted: ChosenFit, inputs: list[Input]) -> Iterator[Notice]:
    spec = fitted.pipeline.cohort.spec
    names = [item.name for item in inputs if item.missing]
    if names and not METHODS[spec.method].penalized and fitted.converged and spec.prepare.copies == 1:
        message = (
            f"Standard errors treat the filled values of {listed(names)} as measured, so intervals and p-values may be "
            "too small. Use `pmm` with several `copies`."
        )
        yield Notice("imputed_once", message, tuple(names))
