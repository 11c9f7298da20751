"""`pathwise.fit`: a job that runs in the caller's process."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, Never

from pathwise.errors import InvalidInputError
from pathwise.local import options
from pathwise.local.arguments import in_pythons_words, outcome_of, parsed, refuse_unknown, reworded
from pathwise.local.files import TableSource
from pathwise.local.frames import kind_of
from pathwise.local.model import Model
from pathwise.local.progress import progress_bar
from pathwise.local.reading import Dataset, read_dataset
from pathwise.models.exports import Label
from pathwise.models.parent import Parent
from pathwise.settings import load_settings, usable_cores
from pathwise.spec.job import JobSpec
from pathwise.spec.methods import MethodName, Solver
from pathwise.spec.naming import model_name
from pathwise.tables.quality import with_quality_warnings
from pathwise.training import job
from pathwise.training.checks import JobLimits, check

LOCAL = "local"  # in place of the id of a dataset, or of a parent, that no service holds


def fit(
    table: TableSource,
    outcome: str | options.Outcome | None = None,
    *,
    positive: options.Values | None = None,
    negative: options.Values | None = None,
    time: str | None = None,
    name: str | None = None,
    method: MethodName | None = None,
    columns: options.Columns | None = None,
    terms: Sequence[options.Term] | None = None,
    prepare: options.Prepare | None = None,
    penalty: options.Penalty | None = None,
    solver: Solver | None = None,
    tuning: options.Tuning | None = None,
    holdout: options.Holdout | None = None,
    refit: bool | None = None,
    threshold: options.Threshold | None = None,
    nested: options.Nested | Literal[False] | None = None,
    validation: options.Validation | None = None,
    update: Model | options.Update | None = None,
    accept_warnings: Sequence[str] | None = None,
    seed: int | None = None,
    feature_table: TableSource | None = None,
    reading: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool = True,
    **unknown: Never,
) -> Model:
    """Fit, tune and validate a model in this process. The numbers are those that a service gives for the same job.

    A keyword that is None takes the job's default. Ctrl-C stops the fit. Each serious warning is also issued as a
    `UserWarning`, unless `accept_warnings` names it.

    Args:
        table: A path, a file's bytes, or a pandas or Polars frame.
        outcome: The column to predict, or with `time` the event's. A dict gives more, as in
            `{"column": "status", "horizons": [365]}`. An update takes its parent's.
        positive: The class or classes that count as the event. Required unless they are 0/1 or true/false.
        negative: The classes without the event. Rows of any other class are then left out.
        time: The column of follow-up times, for a Cox model.
        name: What a service will call the model. Default: from the file's name.
        method: The estimator, such as "lasso" (default), "elastic_net", "ridge", or "newton" for no penalty.
        columns: The columns' roles, as in `{"exclude": ["site"], "weight": "w"}`.
        terms: Splines, transforms and interactions, as in `[{"column": "age", "spline": 4}]`.
        prepare: Steps that each resample learns again, as in `{"impute": {"method": "median"}}`.
        penalty: Its strength and shape, as in `{"lambda": 0.01}`. Default: an automatic grid.
        solver: "auto" (default) or "gradient_ascent".
        tuning: How the penalty is chosen, as in `{"folds": 10, "rule": "one_se"}`. Default: the best of 5 folds.
        holdout: Rows to keep back, as in `{"fraction": 0.2}`.
        refit: Fit the selected features again with no penalty.
        threshold: The probability from which a case is positive, as in `{"sensitivity": 0.95}`. Default: 0.5.
        nested: Cross-validation of the whole procedure, as in `{"by": "site"}`, or False. Default: 5 folds.
        validation: The bootstrap of the whole procedure, as in `{"bootstraps": 200}`.
        update: A `Model` to adapt to this table by the closed test, or `{"model": model, "method": "slope"}`.
        accept_warnings: The codes of serious warnings that you have looked into.
        seed: Fixes every random draw. Default: 0.
        feature_table: A table of feature, group and position, which orders the features for fusion.
        reading: Overrides what is detected in the table, as in `{"sheet": "Visits", "missing": ["-999"]}`.
        threads: How many resamples run at once, which changes no number. Default: one for each core.
        progress: Show a bar in a terminal or a notebook.
        **unknown: Refused, with the right spelling.

    Returns:
        The model. Its frames are pandas' if `table` was, and else Polars'.

    Raises:
        InvalidInputError: An option or the table cannot be used. `code` says why, and `columns` where.
        TooLargeError: The table is past a limit, which the message says how to raise.

    Example:
        >>> model = pathwise.fit("wdbc.csv", "diagnosis", positive="M", tuning={"rule": "one_se"})
        >>> model.metrics["block"].to_list()
        ['nested', 'cv', 'apparent']
    """
    given = {option: value for option, value in locals().items() if option in JobSpec.model_fields}
    for keyword in unknown:
        refuse_unknown(keyword, list(fit.__kwdefaults__ or ()), JobSpec)
    given["outcome"] = outcome_of(outcome, positive=positive, negative=negative, time=time)
    spec, parent = spec_of(given)
    with in_pythons_words():
        dataset = read_dataset(table, reading, feature_table)
        model = fit_dataset(dataset, spec, parent, threads=threads, progress=progress)
    model.frames, model._training = kind_of(table) or "polars", dataset.table
    for warning in model.warnings:
        if warning["severity"] == "serious" and warning["code"] not in spec.accept_warnings:
            warnings.warn(f"{warning['code']}: {reworded(warning['message'])}", stacklevel=2)
    return model


def spec_of(keywords: Mapping[str, Any]) -> tuple[JobSpec, Model | None]:
    """The job that these keywords describe, and the model that it updates. None leaves an option at its default."""
    given, parent = {option: value for option, value in keywords.items() if value is not None}, None
    if (update := given.get("update")) is not None:
        update = update if isinstance(update, Mapping) else {"model": update}
        if not isinstance(parent := update.get("model"), Model):
            detail = "`update` takes a Model, as `fit`, `load_model` and `Client.load_model` return."
            raise InvalidInputError("invalid_request", detail)
        given["update"] = {**update, "model": parent._label.id or LOCAL}
    return parsed(JobSpec, given | {"dataset_id": LOCAL}), parent


def fit_dataset(
    dataset: Dataset, spec: JobSpec, parent: Model | None = None, *, threads: int | None = None, progress: bool = False
) -> Model:
    """What the service does from an upload to a stored model."""
    if threads is not None and (type(threads) is not int or threads < 1):
        raise InvalidInputError("invalid_request", "`threads` is a whole number from 1, or None for every core.")
    settings, table = load_settings(), with_quality_warnings(dataset.table)
    limits = JobLimits.of(settings)
    start = None if parent is None else _as_parent(parent, dataset)
    name = spec.name or (start.name if start else model_name(dataset.name))
    spec = check(spec.model_copy(update={"name": name}), table, limits, start)
    with progress_bar(wanted=progress) as show:
        threads = threads or settings.job_threads or usable_cores()
        result = job.fit(table, spec, threads=threads, progress=partial(show, name), limits=limits, parent=start)
        show(name, 1, "")
    provenance = result.model.provenance.model_copy(update={"dataset_sha256": dataset.sha256})
    stored = result.model.model_copy(update={"provenance": provenance})
    return Model(stored, Label(name=name), result.path, result.cv, table.warnings)


def _as_parent(model: Model, dataset: Dataset) -> Parent:
    label, stored = model._label, model._stored
    seen = dataset.sha256 is not None and stored.provenance.dataset_sha256 == dataset.sha256
    return Parent(label.id or LOCAL, model.name, label.version or 0, stored, seen)
