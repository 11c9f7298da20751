"""Read a table's outcome as classes, a number or a survival time."""

from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError
from pathwise.models.format import Classes
from pathwise.solvers.problem import Family, Response
from pathwise.spec.job import JobSpec, Value
from pathwise.tables.names import Levels, label, level_key
from pathwise.tables.table import Table, name_rows
from pathwise.training.roles import has_visit_rows, patients_of, per_patient

# Codings that say for themselves which class is the event.
SELF_EVIDENT = (("0", "1"), ("false", "true"))
LARGEST_OUTCOME = 1e100  # beyond it, squared errors and their variances overflow


@dataclass(frozen=True)
class Outcomes:
    response: Response  # one entry per table row, NaN where there is no outcome
    observed: Floats  # `response.y` before any transform
    rows: Indices  # the rows that have one
    classes: Classes | None


def detect_family(table: Table, spec: JobSpec) -> Family:
    outcome = spec.outcome
    column, (_, levels) = table.column(outcome.column), table.codes(outcome.column)
    if not levels or column.type == "date":
        what = "holds dates" if levels else "is empty"
        raise _refusal("invalid_outcome", column.name, f"{what}. Choose a column of classes or numbers.")
    if outcome.time is not None:
        return "cox"
    if len(levels) == 1:
        raise _refusal("constant_outcome", column.name, "is the same in every row, so there is nothing to predict.")
    numeric = (column.levels is None or column.unreadable) and column.name not in spec.columns.categorical
    return "gaussian" if numeric and len(levels) > 2 and outcome.positive is None else "binomial"


def read_outcomes(table: Table, spec: JobSpec, family: Family) -> Outcomes:
    """In a long table of visits, an outcome on any of a patient's rows counts for all of them.

    One class alone is allowed here, as in a small external cohort.
    """
    outcome, classes, time = spec.outcome, None, None
    patients = patients_of(table, spec, np.arange(table.rows)) if has_visit_rows(spec) else None

    def agreed(values: Floats, column: str) -> Floats:
        return values if patients is None else per_patient(values, patients, column, "inconsistent_outcome")

    if family == "gaussian":
        y = agreed(table.numbers(outcome.column), outcome.column)
    else:
        codes, levels = table.codes(outcome.column)
        positive = _positive(spec, levels)
        classes = Classes(positive=positive, negative=[level for level in levels if level not in positive])
        known = agreed(np.where(codes < 0, np.nan, codes), outcome.column)
        y = np.where(np.isnan(known), np.nan, np.isin(known, np.flatnonzero(np.isin(levels, positive))))
    if outcome.time is not None:
        time = agreed(_follow_up(table, outcome.time), outcome.time)
        _require_times(time, y, outcome.time)
    response = Response(family, _transformed(y, spec), time, outcome.ties or "efron")
    return Outcomes(response, y, np.flatnonzero(~np.isnan(y)), classes)


def require_positives(table: Table, spec: JobSpec, outcomes: Outcomes) -> None:
    """A class that training never meets is far more often a typing mistake than a wish."""
    column, positives = spec.outcome.column, _given(spec)
    levels = Levels(table.codes(column)[1])
    cure = "Check `outcome.positive` against the dataset's summary of that column."
    if outcomes.response.family == "cox" and not outcomes.response.y[outcomes.rows].any():
        raise _refusal("no_events", column, f"shows no event, and a Cox model needs some. {cure}")
    if any(levels.find(value) is None for value in positives):
        raise _refusal("unknown_level", column, f"does not hold every value given as positive. {cure}")
    if outcomes.response.family == "binomial" and outcomes.response.y[outcomes.rows].all():
        raise _refusal("constant_outcome", column, f"is positive in every row, so there is nothing to predict. {cure}")


def _given(spec: JobSpec) -> list[Value]:
    positive = spec.outcome.positive
    return [] if positive is None else positive if isinstance(positive, list) else [positive]


def _positive(spec: JobSpec, levels: tuple[str, ...]) -> list[str]:
    """The positive classes, in the table's spelling where it has them."""
    wanted, keys = _given(spec), {level_key(level) for level in levels}
    wanted = wanted or [coding[1] for coding in SELF_EVIDENT if keys <= set(coding)]
    if not wanted:
        detail = (
            f"has {len(levels)} classes that are not 0/1 or true/false. "
            "Say in `outcome.positive` which of them count as the event."
        )
        raise _refusal("positive_class_required", spec.outcome.column, detail)
    known = Levels(levels)
    return list(dict.fromkeys(known.find(value) or label(value) for value in wanted))


def _transformed(y: Floats, spec: JobSpec) -> Floats:
    column = spec.outcome.column
    if (rows := np.flatnonzero(np.abs(y) > LARGEST_OUTCOME)).size:
        raise _refusal("invalid_outcome", column, f"is too large in {name_rows(rows)}. Correct or rescale it.")
    if spec.outcome.transform is None:
        return y
    if (rows := np.flatnonzero(y <= 0)).size:
        detail = f"is zero or negative in {name_rows(rows)}, and has no logarithm there. Leave `outcome.transform` out."
        raise _refusal("invalid_outcome", column, detail)
    return np.log(y)


def _follow_up(table: Table, column: str) -> Floats:
    if table.column(column).type == "date":
        detail = f"The follow-up column {column!r} holds dates. Give the time since each patient's start, as a number."
        raise InvalidInputError("invalid_time", detail, [column])
    return table.numbers(column)


def _require_times(time: Floats, y: Floats, column: str) -> None:
    for faulty, code, fault in [(np.isnan(time), "missing_time", "missing"), (time < 0, "invalid_time", "negative")]:
        if (rows := np.flatnonzero(faulty & ~np.isnan(y))).size:
            detail = f"The follow-up time {column!r} is {fault} in {name_rows(rows)}. Correct or remove those rows."
            raise InvalidInputError(code, detail, [column])


def _refusal(code: str, column: str, detail: str) -> InvalidInputError:
    return InvalidInputError(code, f"The outcome {column!r} {detail}", [column])
