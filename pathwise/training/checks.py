"""Refuse at once whatever can be known to be wrong with a job before it is fitted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, listed
from pathwise.metrics.scores import PAIRWISE
from pathwise.model_selection.schemes import count_paths, count_splits, plan_splits
from pathwise.model_selection.splits import Split, can_fit
from pathwise.models.parent import Parent
from pathwise.settings import Settings
from pathwise.spec.defaults import grid_size
from pathwise.spec.job import GivenSplit, JobSpec, Tuning
from pathwise.spec.methods import METHODS
from pathwise.tables.table import Table, name_rows
from pathwise.training.diagnostics.batches import require_batches
from pathwise.training.inheritance import inherit
from pathwise.training.nesting import plan_outer_folds
from pathwise.training.study import Study, design_study

ROWS_OF_KIND = {"events": " with the event", "non-events": " without the event", "rows": ""}


@dataclass(frozen=True)
class JobLimits:
    levels: int = 100  # per categorical feature
    fits: int = 2_000_000  # grid points times resamples, imputed copies and validation samples
    numbers: int = 500_000_000  # in any one array
    stability_weights: int = 5_000_000  # of the bootstrap models, which are stored as JSON and served

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.max_levels, settings.max_fits, settings.max_job_numbers, settings.max_stability_weights)


DEFAULT_LIMITS = JobLimits()


def check(spec: JobSpec, table: Table, limits: JobLimits = DEFAULT_LIMITS, parent: Parent | None = None) -> JobSpec:
    """The spec with the defaults that apply. Raises `InvalidInputError` if the job cannot succeed."""
    settled = checked_study(spec, table, limits, parent).spec
    # A default horizon is left to the fit, so that the model can say that it was chosen.
    outcome = settled.outcome.model_copy(update={"horizons": spec.outcome.horizons})
    return settled.model_copy(update={"outcome": outcome})


def checked_study(spec: JobSpec, table: Table, limits: JobLimits, parent: Parent | None = None) -> Study:
    study = design_study(table, inherit(spec, parent, table) if parent else spec, limits.levels, parent)
    _require_refittable(study)
    _require_few_fits(study, limits.fits)
    _require_room(study, limits.numbers)
    require_batches(study)
    require_resamplable(study)
    if spec.nested:
        plan_outer_folds(study, limits.fits)
    return study


def require_resamplable(study: Study) -> None:
    """Refuse a study that has a split which could not be fitted or scored."""
    _require_resamplable(study)
    _require_events_in_strata(study)
    if study.response.competing is not None:
        try:
            _require_resamplable(study.for_competing())
        except InvalidInputError as error:
            detail = f"The classes in `outcome.competing` are the event of a model of their own. {error.detail}"
            raise InvalidInputError(error.code, detail, [study.spec.outcome.column]) from None


def _require_events_in_strata(study: Study) -> None:
    strata, column, training = study.response.strata, study.spec.columns.strata, study.training
    if strata is None or column is None:
        return
    if (rows := study.encoded.rows[~np.isin(strata, strata[training][study.response.y[training] == 1])]).size:
        detail = (
            f"A stratum of {column!r} has no event in the training rows, so its risk would be 0: see "
            f"{name_rows(rows)}. Merge it with another stratum, or remove those rows."
        )
        raise InvalidInputError("stratum_without_events", detail, [column])


def _require_resamplable(study: Study) -> None:
    tuning = study.spec.tuning
    _require_enough_patients(study)
    if tuning is None:
        return
    size = len(study.training)
    if tuning.scheme == "approximate_loo" and len(np.unique(study.groups[study.training])) < size:
        detail = "`approximate_loo` leaves out single rows, and patients here have several. Use `loo` or `kfold`."
        raise InvalidInputError("option_not_applicable", detail)
    if tuning.samples and max(map(max, tuning.samples)) >= size:
        detail = f"`tuning.samples` names a row past the {size} training rows. Count them from 0."
        raise InvalidInputError("invalid_samples", detail)
    if tuning.splits:
        _require_apart(tuning.splits, study.groups[study.training])
    if tuning.samples or tuning.fold_column or tuning.splits:
        _require_sound_splits(study, tuning, plan_splits(study, tuning, study.training, (study.spec.seed,)))


def _require_apart(splits: list[GivenSplit], groups: Indices) -> None:
    for number, split in enumerate(splits, 1):
        if max(split.test + (split.train or [])) >= len(groups):
            detail = f"`tuning.splits` names a row past the {len(groups)} training rows. Count them from 0."
            raise InvalidInputError("invalid_folds", detail)
        trained = np.delete(groups, split.test) if split.train is None else groups[split.train]
        if np.isin(groups[split.test], trained).any():
            detail = (
                f"Split {number} of `tuning.splits`, counted from 1, tests a patient that it trains on, which would "
                "flatter its score. Keep each patient's rows on one side."
            )
            raise InvalidInputError("patient_split", detail)


def _require_refittable(study: Study) -> None:
    if (update := study.spec.update) is None or update.method in ("intercept", "slope"):
        return
    features, rows = len(study.encoded.names), len(study.training)
    if features + 1 >= rows:
        detail = (
            f"`{update.method}` fits the parent's {features:,} features without a penalty, which {rows:,} training "
            "rows cannot determine. Use `intercept` or `slope`, or more data."
        )
        raise InvalidInputError("too_few_rows", detail)


def _require_few_fits(study: Study, most: int) -> None:
    fits = count_paths(study) * grid_size(study.spec.penalty) * study.spec.prepare.copies
    if fits > most:
        detail = (
            f"This job needs {fits:,} fits, and the limit is {most:,} (PATHWISE_MAX_FITS). "
            "Use a shorter grid, or fewer folds, repeats, imputed copies or bootstraps."
        )
        raise InvalidInputError("too_many_fits", detail)


def _require_room(study: Study, most: int) -> None:
    spec, rows = study.spec, len(study.training)
    points, splits = grid_size(spec.penalty) * spec.prepare.copies, count_splits(study, spec.tuning)
    features = len(study.encoded.names)
    # A lasso selects no more features than there are rows.
    selected = min(features, rows) if METHODS[spec.method].selects_at_most_rows else features
    draws = (spec.tuning and (spec.tuning.repeats or spec.tuning.bootstraps)) or 0
    bootstraps = spec.validation.bootstraps if spec.validation else 0
    for size, cure in [
        (rows * features, "fewer features or `terms`"),
        (points * max(selected, rows), "a shorter grid or fewer imputed copies"),
        (max(draws * rows, splits * selected * spec.prepare.copies), "fewer resamples in `tuning`"),
        (2 * bootstraps * selected, "fewer `validation.bootstraps`"),
    ]:
        if size > most:
            detail = (
                f"On a table this large, the job would hold {size:,} numbers where {most:,} fit. "
                f"Use {cure}, or raise PATHWISE_MAX_JOB_NUMBERS."
            )
            raise InvalidInputError("job_too_large", detail)


def _require_enough_patients(study: Study) -> None:
    """Every fold needs a patient of each kind, and leaving one out must leave another."""
    spec, family = study.spec, study.response.family
    y, groups = study.response.y[study.training], study.groups[study.training]
    count, kind = min((len(np.unique(groups[rows])), kind) for kind, rows in family.row_kinds(y).items())
    folds = spec.tuning.folds if spec.tuning else None
    least = family.fewest_rows + bool(spec.tuning or spec.validation)
    if count < max(least, folds or 0):
        unit = ("patient" if spec.columns.patient else "row") + "s" * (count != 1)
        if count < least:
            need, cure = f"this job needs at least {least}", "Use more data."
        else:
            need = f"{folds} folds need one each"
            cure = f"Set `tuning.folds` to at most {count}, use the scheme `loo`, or give one penalty and no `tuning`."
        code = "too_few_events" if family.has_events else "too_few_rows"
        raise InvalidInputError(code, f"The training data have {count} {unit}{ROWS_OF_KIND[kind]}, and {need}. {cure}")
    if not family.has_events and y.min() == y.max():
        detail = "The outcome is the same in every training row, so there is nothing to predict. Change `holdout`."
        raise InvalidInputError("constant_outcome", detail, [spec.outcome.column])


def _require_sound_splits(study: Study, tuning: Tuning, splits: list[Split]) -> None:
    """Drawn splits are sound by construction. Given ones may not be."""
    response = study.response.take(study.training)
    if tuning.samples and not any(len(split.test) for split in splits):
        detail = "Every one of `tuning.samples` holds every patient, so none can be tested. Draw with replacement."
        raise InvalidInputError("invalid_samples", detail)
    if tuning.fold_column and len(splits) < 2:
        detail = f"The fold column {tuning.fold_column!r} has one value in the training rows. Give it two or more."
        raise InvalidInputError("invalid_folds", detail, [tuning.fold_column])
    what = "samples" if tuning.samples else "folds"
    if lacking := [number for number, split in enumerate(splits, 1) if not can_fit(response, split.train)]:
        detail = (
            f"These {what}, counted from 1, leave too few rows or events to train on: {listed(lacking)}. "
            f"Spread the outcomes over the {what}."
        )
        raise InvalidInputError("too_few_events", detail)
    if tuning.metric in PAIRWISE and (
        lacking := [number for number, split in enumerate(splits, 1) if not can_fit(response, split.test)]
    ):
        detail = (
            f"These folds, counted from 1, lack the outcomes that `{tuning.metric}` compares: {listed(lacking)}. "
            "Merge folds, or tune by `deviance`."
        )
        raise InvalidInputError("too_few_events", detail)
