"""External validation: a stored model's performance on another table, overall and by subgroup."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NotRequired, cast

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, Notice, listed, ranked
from pathwise.families import Response
from pathwise.families.base import Outcomes
from pathwise.metrics.horizons import with_curves, with_metrics
from pathwise.metrics.shapes import Block
from pathwise.models.format.model import Model
from pathwise.models.horizons import settle_horizons
from pathwise.models.monitoring.dated_rows import dated_patients
from pathwise.models.monitoring.periods import Period
from pathwise.models.monitoring.shapes import Cusum, InPeriod, Inputs
from pathwise.models.monitoring.summary import over_time
from pathwise.models.predictions import Predictions
from pathwise.models.scorer import Scorer
from pathwise.models.table_input import TableInput, table_input
from pathwise.preprocessing.intervals import join_periods, spare_periods
from pathwise.preprocessing.outcomes import other_classes, outcome_columns, read_outcomes, zero_weights
from pathwise.tables.deriving.dates import Order
from pathwise.tables.missing_codes import without_codes
from pathwise.tables.names import Levels
from pathwise.tables.patients import per_patient
from pathwise.tables.table import Table, name_rows

MOST_SUBGROUPS = 200


class Evaluation(Block):
    """A metrics block at the model's own threshold."""

    curves: dict[str, Any]
    warnings: list[dict[str, Any]]
    by: NotRequired[dict[str, Block]]
    # With `date`, as in monitoring:
    predictions: NotRequired[int]
    with_outcome: NotRequired[int]
    share_with_outcome: NotRequired[float | None]
    waiting: NotRequired[int]
    period: NotRequired[Period]
    periods: NotRequired[list[InPeriod]]
    inputs: NotRequired[Inputs]
    cusum: NotRequired[Cusum | None]


def evaluate(
    model: Model,
    table: Table,
    by: str | None = None,
    *,
    reweight: bool = True,
    horizons: Sequence[float] | None = None,
    date: str | None = None,
    period: Period | None = None,
    date_order: Order | None = None,
) -> Evaluation:
    """Rows are scored exactly as /predict would score them. Those with no outcome are left out.

    Unless told not to `reweight`, it uses the job's weights where the table has them, and its prevalence.
    `date` names a column by which the rows are also monitored.
    """
    if date is None and (period or date_order):
        raise InvalidInputError("option_not_applicable", "`period` and `date_order` need `date`, a column of dates.")
    table = without_codes(table, model.missing_codes)
    given = table_input(model, table)
    read, unnamed = _outcomes(model, table, given, reweight, by)
    outcomes, (spare, about_periods) = read.response, spare_periods(read)
    unnamed &= ~spare
    family, weightless = outcomes.family, outcomes.weightless[given.rows]
    known = ~np.isnan(outcomes.y[given.rows])
    empty = known & _empty(model, given)
    if not (known & ~empty).any():
        detail = f"No row has both an outcome in {model.spec.outcome.column!r} and inputs, so nothing can be evaluated."
        raise InvalidInputError("invalid_outcome", detail, [model.spec.outcome.column])
    unknown = ~known & ~(unnamed | spare)[given.rows] & ~weightless
    notices = _left_out(given.rows[unknown], "missing_outcome", "with no outcome") + about_periods
    notices += other_classes(model.spec.outcome.column, given.rows[unnamed[given.rows]])
    notices += zero_weights(given.rows[weightless]) + (_weighting(model, outcomes) if reweight else [])
    notices += _left_out(given.rows[empty], "empty_rows", "with no input value")

    scorer, everyone, given = Scorer(model), given, given.take(known & ~empty)
    predictions = scorer.score_rows(given)
    response, eta = outcomes.take(given.rows), predictions.outputs["linear_predictor"]
    if predictions.prognosis:
        response = replace(response, strata=predictions.prognosis.which)
    prognosis, outcome = predictions.prognosis, model.spec.outcome
    latest = float(prognosis.last_follow_up.min()) if prognosis else 0.0
    times, chosen = settle_horizons(horizons, response, latest, outcome.horizons or (), model.given_times)
    timed = outcome.model_copy(update={"horizons": times}).family(model.family_name)

    def subgroup(rows: Mask) -> Block:
        own = timed.at_horizons(response.take(rows), prognosis.take(rows) if prognosis else None)
        return with_metrics(family.block(response.take(rows), eta[rows], model.threshold), own)

    judged = timed.at_horizons(response, prognosis)
    answer: dict[str, Any] = dict(with_metrics(family.block(response, eta, model.threshold), judged))
    answer["curves"] = with_curves(family.curves(response, eta, prognosis), judged).model_dump(mode="json")
    if by is not None:
        groups, levels = _subgroups(model, table, given, by)
        answer["by"] = {level: subgroup(rows) for code, level in enumerate(levels) if (rows := groups == code).any()}
        notices += _left_out(given.rows[np.isnan(groups)], "missing_subgroup", f"of the subgroups, with no {by!r}")
    if date is not None:
        followed = everyone.take((known | unknown) & ~_empty(model, everyone))
        judged_by = replace(outcomes, family=timed) if family.has_time else outcomes
        patients, about_dates = dated_patients(scorer, table, followed, judged_by, date, date_order)
        answer |= over_time(patients, period)
        notices += about_dates + ranked(answer["warnings"])
    notices += chosen + _summarised(model, predictions) + _one_sided(response) + _pooled(model, table)
    answer["warnings"] = [notice.as_json() for notice in ranked(notices)]
    return cast(Evaluation, answer)


def _outcomes(model: Model, table: Table, given: TableInput, reweight: bool, by: str | None) -> tuple[Outcomes, Mask]:
    """Each row's outcome, and the rows whose class the job left out."""
    spec, outcome = model.spec, model.spec.outcome
    if model.classes and not (model.defined and outcome.positive is None):
        # A class spelled another way would silently count as negative.
        classes = Levels(model.classes.positive + model.classes.negative + model.classes.competing)
        codes, levels = table.codes(outcome.column)
        unknown = [code for code, level in enumerate(levels) if classes.position(level) is None]
        if unknown and model.classes.negative and outcome.negative is None:
            detail = (
                f"The outcome {outcome.column!r} has a class that training did not see, in "
                f"{name_rows(np.flatnonzero(np.isin(codes, unknown)))}. Use the model's `classes`."
            )
            raise InvalidInputError("unknown_level", detail, [outcome.column])
        if model.defined and len(levels) > 1 and len(unknown) == len(levels):
            detail = (
                f"No class of {outcome.column!r} is the model's event, {listed(model.classes.positive)}. "
                "Recode the column, or define the model with the class as this table spells it."
            )
            raise InvalidInputError("unknown_level", detail, [outcome.column])
        spec = spec.model_copy(update={"outcome": outcome.model_copy(update={"positive": model.classes.positive})})
    if not given.from_visits:
        spec = spec.model_copy(update={"prepare": spec.prepare.model_copy(update={"visits": None})})
    weight = spec.columns.weight if reweight and spec.columns.weight and table.find(spec.columns.weight) else None
    patient = spec.columns.patient if given.from_visits or table.find(spec.columns.patient or "") else None
    # The offset and the stratum are read as inputs, and are in the predictions already.
    roles = {"weight": weight, "patient": patient, "offset": None, "strata": None}
    spec = spec.model_copy(update={"columns": spec.columns.model_copy(update=roles)})
    family = (outcome if reweight else outcome.model_copy(update={"prevalence": None})).family(model.family_name)
    columns = outcome_columns(table, spec)
    read = read_outcomes(columns, spec, family)
    unnamed = columns.in_other_classes(read.observed) & ~read.response.weightless
    return join_periods(read, table, spec, [*given.read, *filter(None, (weight, by))]), unnamed


def _weighting(model: Model, outcomes: Response) -> list[Notice]:
    """Either way of counting rows is wrong for some tables, and only the caller knows how this one was sampled."""
    notices, weight, cure = [], model.spec.columns.weight, "send `reweight: false`"
    if weight and outcomes.weights is None:
        message = f"The table has no weights in {weight!r}, so rows count equally. Add them if it is a weighted sample"
        notices.append(Notice("unweighted", f"{message}, or {cure}.", (weight,)))
    if prevalence := model.spec.outcome.prevalence:
        message = (
            f"The classes are reweighted to a prevalence of {prevalence:.4g}, as in training, so the figures cannot "
            f"show that risks are too high or low overall. If this table is a whole cohort, {cure}."
        )
        notices.append(Notice("reweighted", message))
    return notices


def _empty(model: Model, given: TableInput) -> Mask:
    """The rows that `clean` would have dropped in training, as far as the table has the model's features."""
    if not model.spec.prepare.clean or not given.read:
        return np.zeros(len(given.rows), bool)
    names = given.read | (set(model.features) & set(given.table.names))
    return np.asarray(np.all([given.table.is_missing(name) for name in names], axis=0))


def _subgroups(model: Model, table: Table, given: TableInput, by: str) -> tuple[Floats, tuple[str, ...]]:
    codes, levels = table.codes(by)
    if len(levels) > MOST_SUBGROUPS:
        detail = f"Column {by!r} has more than {MOST_SUBGROUPS} values. For `by`, choose a column of sites or groups."
        raise InvalidInputError("too_many_levels", detail, [by])
    groups = np.where(codes < 0, np.nan, codes)
    visits, patient = model.spec.prepare.visits, model.spec.columns.patient
    if visits and visits.column is not None and patient is not None and table.find(visits.column):
        groups = per_patient(groups, table.codes(patient)[0], by, "invalid_value")
    return groups[given.rows], levels


def _left_out(rows: Indices, code: str, why: str) -> list[Notice]:
    return [Notice(code, f"Left out {why}: {name_rows(rows)}. Fill that in to count them.")] if len(rows) else []


def _summarised(model: Model, predictions: Predictions) -> list[Notice]:
    """One warning for each kind that the rows' own predictions carry."""
    counts = Counter(notice for notices in predictions.warnings for notice in notices)
    summaries = {
        "imputed": "had a value filled by the model's imputer",
        "out_of_range": "were outside the source's range" if model.defined else "were far outside the training range",
    }
    origin = "the source" if model.defined else "training"
    notices = [notice for notice in counts if notice.code not in summaries]
    for code, what in summaries.items():
        if found := [notice for notice in counts if notice.code == code]:
            columns = tuple(dict.fromkeys(column for notice in found for column in notice.columns))
            share = f"{sum(counts[notice] for notice in found)} of {len(predictions)}"
            message = f"{share} rows {what}: {listed(columns)}. Check that these were recorded as in {origin}."
            notices.append(Notice(code, message, columns))
    return notices


def _pooled(model: Model, table: Table) -> list[Notice]:
    """A fitted model knows its other classes. A defined one, and so its update, may name only its event."""
    if not model.classes or model.classes.negative:
        return []
    events, column = Levels(model.classes.positive), model.spec.outcome.column
    if (count := sum(events.position(level) is None for level in table.codes(column)[1])) < 2:
        return []
    message = (
        f"{count} classes of {column!r} all count as {'censored' if model.family.has_time else 'negative'}. If one "
        "means 'unknown' or prevents the event, remove its rows, or define the model with `outcome.negative`."
    )
    return [Notice("classes_pooled", message, (column,))]


def _one_sided(response: Response) -> list[Notice]:
    if response.is_informative:
        return []
    message = "Every row has the same outcome, so discrimination and calibration are undefined. Use more rows."
    return [Notice("one_class", message)]
