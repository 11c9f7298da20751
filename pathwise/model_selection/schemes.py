"""The splits that a tuning scheme makes of some of a cohort's rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError
from pathwise.families import Response
from pathwise.metrics.scores import Metric
from pathwise.model_selection import splits
from pathwise.model_selection.cohort import Cohort
from pathwise.model_selection.splits import Seed, Split, Stream, can_fit, can_train
from pathwise.spec.defaults import grid_size
from pathwise.spec.job import GivenSplit, JobSpec, Tuning

ATTEMPTS = 200


@dataclass(frozen=True)
class Sample:
    """The rows that the procedure is run on, and how it splits them to tune."""

    rows: Indices
    seed: Seed
    tuning: Tuning | None = None
    splits: Sequence[Split] = ()
    metrics: tuple[Metric, ...] = ()
    resample: bool = True  # false for the training rows themselves, which give the model
    competing: "Sample | None" = None  # the same rows, with the splits that tune the model of the competing events


def resample(cohort: Cohort, rows: Indices, seed: Seed, tuning: Tuning | None) -> Sample | None:
    """These rows with splits of their own, or None if they have too few events for the procedure."""
    own = _resample(cohort, rows, seed, tuning)
    if own is None or cohort.response.competing is None:
        return own
    other = _resample(cohort.for_competing(), rows, seed, tuning)
    return None if other is None else replace(own, competing=other)


def _resample(cohort: Cohort, rows: Indices, seed: Seed, tuning: Tuning | None) -> Sample | None:
    if not can_fit(cohort.response, rows):
        return None
    if tuning is None or tuning.metric is None:
        return Sample(rows, seed)
    try:
        splits = plan_splits(cohort, tuning, rows, seed)
    except InvalidInputError:
        return None
    return (
        Sample(rows, seed, tuning, splits, (tuning.metric,)) if can_train(cohort.response.take(rows), splits) else None
    )


def plan_splits(cohort: Cohort, tuning: Tuning, rows: Indices, seed: Seed) -> list[Split]:
    """Splits of `rows`, in which copies of a row stay together like the rows of a patient."""
    response, groups = cohort.response.take(rows), splits.numbered(cohort.groups[rows])
    rng = np.random.default_rng((*seed, Stream.SPLITS))
    if tuning.samples:
        return [splits.out_of_bag(groups, np.array(sample)) for sample in tuning.samples]
    if tuning.splits:
        positions = cohort.training.searchsorted(rows)
        given = (_among(split, positions, len(cohort.training)) for split in tuning.splits)
        return [split for split in given if len(split.test)]
    if tuning.bootstraps:
        drawn = _useful_samples(response, groups, rng)
        return [next(drawn) for _ in range(tuning.bootstraps)]
    if cohort.fold_labels is not None:
        return splits.folds_by_label(cohort.fold_labels[rows])
    if tuning.folds:
        repeats = range(tuning.repeats or 1)
        return [fold for _ in repeats for fold in splits.stratified_folds(response, groups, tuning.folds, rng)]
    return splits.folds_by_label(groups)


def _among(split: GivenSplit, positions: Indices, size: int) -> Split:
    """What is left of a split of `size` rows in a sample that holds those at `positions`."""

    def members(rows: list[int]) -> Indices:
        return np.repeat(np.arange(len(positions)), np.bincount(rows, minlength=size)[positions])

    return Split(len(positions), members(split.test), None if split.train is None else members(split.train))


def count_splits(cohort: Cohort, tuning: Tuning | None) -> int:
    """How many times a grid is fitted to tune it."""
    if tuning is None:
        return 0
    if tuning.scheme == "approximate_loo":
        return 1
    if tuning.scheme == "bootstrap632":
        return tuning.bootstraps or len(tuning.samples or ())
    if tuning.splits:
        return len(tuning.splits)
    if tuning.folds:
        return tuning.folds * (tuning.repeats or 1)
    return len(np.unique((cohort.groups if cohort.fold_labels is None else cohort.fold_labels)[cohort.training]))


def count_paths(cohort: Cohort) -> int:
    """How many times the job fits its grid, per imputed copy and without nested cross-validation."""
    spec = cohort.spec
    each_sample = 1 + count_splits(cohort, tuning_inside_validation(spec))
    bootstraps = spec.validation.bootstraps if spec.validation else 0
    return cohort.causes * (1 + count_splits(cohort, spec.tuning) + bootstraps * each_sample)


def repeated_tuning(spec: JobSpec) -> Tuning | None:
    """The tuning that is repeated on other rows than the job's own, or None if nothing in the model depends on it."""
    tuning = spec.tuning
    if tuning is None or (grid_size(spec.penalty) == 1 and (spec.threshold is None or spec.threshold.value)):
        return None
    if tuning.samples:
        return tuning.model_copy(update={"samples": None, "bootstraps": len(tuning.samples)})
    return tuning


def tuning_inside_validation(spec: JobSpec) -> Tuning | None:
    """The approximate leave-one-out becomes exact: it would leave out one copy of a row and train on the others."""
    tuning = repeated_tuning(spec)
    return tuning.model_copy(update={"scheme": "loo"}) if tuning and tuning.scheme == "approximate_loo" else tuning


def too_few_to_bootstrap() -> InvalidInputError:
    return InvalidInputError(
        "too_few_events",
        f"None of {ATTEMPTS} bootstrap samples in a row had enough patients and events to fit a model. "
        "Use more data, or leave the bootstrap out.",
    )


def _useful_samples(response: Response, groups: Indices, rng: np.random.Generator) -> Iterator[Split]:
    """A sample that lacks a class, or leaves nobody out, is drawn again."""
    failures = 0
    while failures < ATTEMPTS:
        split = splits.out_of_bag(groups, splits.bootstrap_sample(groups, rng))
        failures += 1
        if splits.can_train(response, [split]):
            failures = 0
            yield split
    raise too_few_to_bootstrap()
