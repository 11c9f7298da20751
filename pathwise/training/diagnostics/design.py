"""What a reviewer would object to in the data and the design, as warnings."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.errors import Notice, listed
from pathwise.model_selection.procedure import ChosenFit
from pathwise.preprocessing.inputs import Input
from pathwise.spec.methods import METHODS
from pathwise.tables.table import Table, name_rows
from pathwise.training.recipe import summarize_steps
from pathwise.training.study import Study

FEW_HELD_OUT = 10
FEW_VALUES = 5
COPY_OF_OUTCOME = 0.9999  # a correlation


def review(table: Table, study: Study, fitted: ChosenFit, inputs: list[Input]) -> Iterator[Notice]:
    candidates = int(np.count_nonzero(fitted.scales))
    yield from _perfect_predictors(fitted)
    yield from _repeated_identifiers(table, study)
    yield from _small_holdout(study)
    yield from _design(study, candidates)
    yield from _unpenalized_dropped(fitted)
    yield from _holdout_filled(study, inputs)
    yield from _imputed_once(fitted, inputs)


def _perfect_predictors(fitted: ChosenFit) -> Iterator[Notice]:
    pipeline, encoded = fitted.pipeline, fitted.pipeline.cohort.encoded
    X, response = pipeline.features(), pipeline.response
    perfect, names = np.zeros(X.shape[1], bool), []
    if response.family.has_time or not response.family.has_events:
        perfect = _copies(X, fitted.scales, response.y if response.time is None else response.time)
    if response.family.has_events and not (events := response.y == 1).all():
        perfect |= _separates(X, events)
        levels = defaultdict(list)
        for j, kind in enumerate(encoded.kinds):
            if kind == "level":
                levels[encoded.origins[j]].append(j)
        for column, indicators in levels.items():
            codes = X[:, indicators] @ np.arange(1, len(indicators) + 1)
            if not perfect[indicators].any() and not np.intersect1d(codes[events], codes[~events]).size:
                names.append(column)
    if names := [encoded.names[j] for j in np.flatnonzero(perfect)] + names:
        message = (
            f"Each of these alone predicts the outcome perfectly in the training rows: {listed(names)}. "
            "If it is known only after the outcome, or derived from it, leave it out with `columns.exclude`."
        )
        yield Notice("perfect_predictor", message, tuple(names))


def _separates(X: Floats, events: Mask) -> Mask:
    """Twenty rows of each class clear most columns, which then need not be read in full."""
    suspects, sides = np.ones(X.shape[1], bool), (np.flatnonzero(events), np.flatnonzero(~events))
    for count in (20, len(X)):
        ones, zeros = (X[np.ix_(rows[:count], suspects)] for rows in sides)
        suspects[np.flatnonzero(suspects)] = (ones.max(0) < zeros.min(0)) | (zeros.max(0) < ones.min(0))
    return suspects


def _copies(X: Floats, scales: Floats, outcome: Floats) -> Mask:
    centred = outcome - outcome.mean()
    covariances = np.abs(centred @ X - centred.sum() * X[0]) / len(outcome)
    return np.asarray((scales > 0) & (covariances > COPY_OF_OUTCOME * scales * outcome.std()) & centred.any())


def _repeated_identifiers(table: Table, study: Study) -> Iterator[Notice]:
    if study.spec.columns.patient is not None:
        return
    # PyRadiomics' diagnostics are typed as identifiers, but they describe the software and the image.
    names = [
        column.name
        for column in table.columns
        if (column.type == "identifier" and not column.name.startswith("diagnostics_"))
        or column.name == study.spec.columns.id
    ]
    known = {name: codes[codes >= 0] for name in names for codes in [table.codes(name)[0][study.encoded.rows]]}
    if repeated := [name for name, codes in known.items() if 1 < len(np.unique(codes)) < len(codes)]:
        message = (
            f"Identifiers repeat in {listed(repeated)}. If such rows are one patient's, they fall on both sides of "
            "a split and performance looks better than it is. Set `columns.patient`."
        )
        yield Notice("repeated_identifiers", message, tuple(repeated))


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
    if not METHODS[spec.method].penalized and (study.participants.patients or rows) < rows:
        message = "Standard errors treat a patient's rows as independent, so intervals and p-values may be too small."
        yield Notice("dependent_rows", message, (spec.columns.patient or "",))
    prepare = spec.prepare
    learns = prepare.impute or prepare.drop_correlated or prepare.median_normalize or prepare.max_missing
    scales_visits = prepare.visits and prepare.visits.scale
    if spec.tuning and spec.tuning.scheme == "approximate_loo" and (learns or scales_visits):
        message = "`approximate_loo` prepares all training rows once, not again without each. `loo` repeats every step."
        yield Notice("preparation_not_resampled", message)
    if not study.response.family.has_events and (count := len(np.unique(study.observed))) <= min(FEW_VALUES, rows / 2):
        message = (
            f"The outcome has only {count} values and was modelled as a number. "
            "If they are codes for classes, set `outcome.positive`."
        )
        yield Notice("few_outcome_values", message, (spec.outcome.column,))


def _unpenalized_dropped(fitted: ChosenFit) -> Iterator[Notice]:
    study, preprocessor = fitted.pipeline.cohort, fitted.pipeline.preprocessor
    encoded, dropped = study.encoded, [j for j in study.estimator.unpenalized if not preprocessor.kept[j]]
    if not dropped:
        return
    # A level that training lacks, or that stands in as the reference, is no loss while its column stays.
    staying = {encoded.origins[j] for j in np.flatnonzero(preprocessor.kept).tolist()}
    levels = {encoded.names[j] for j in dropped if encoded.kinds[j] == "level" and encoded.origins[j] in staying}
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
    places = [place for place, name in enumerate(encoded.inputs) if name in needed]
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
