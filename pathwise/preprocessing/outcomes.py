"""Find a job's outcome in its table, and the family that models it."""

from dataclasses import replace

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, Notice
from pathwise.families import FAMILIES, Family
from pathwise.families.base import Outcomes
from pathwise.families.columns import OutcomeColumns
from pathwise.spec.job import JobSpec
from pathwise.tables.table import Table, name_rows

WIDEST_WEIGHTS = 1e12  # the largest weight over the smallest; beyond it, sums lose the light rows
LARGEST_LOG_OFFSET = 100  # no log odds or log hazard ratio is larger, so such a column is on another scale


def detect_family(table: Table, spec: JobSpec) -> Family:
    columns = _columns(table, spec)
    if not columns.levels or table.column(columns.column).type == "date":
        what = "holds dates" if columns.levels else "is empty"
        raise columns.refusal("invalid_outcome", f"{what}. Choose a column of classes or numbers.")
    if len(columns.levels) == 1 and columns.time is None:
        raise columns.refusal("constant_outcome", "is the same in every row, so there is nothing to predict.")
    return spec.outcome.family(next(name for name, family in FAMILIES.items() if family.accepts(columns)))


def outcome_columns(table: Table, spec: JobSpec) -> OutcomeColumns:
    long = spec.prepare.visit_column is not None
    return _columns(table, spec, patients_of(table, spec, np.arange(table.rows)) if long else None)


def other_classes(column: str, rows: Indices) -> list[Notice]:
    """The warning for rows that were left out because `outcome.negative` does not name their class."""
    message = (
        f"Left out {len(rows)} row{'s' * (len(rows) > 1)} whose class in {column!r} is neither positive nor negative: "
        f"{name_rows(rows)}. If that is not meant, check the spelling of the classes."
    )
    return [Notice("other_classes", message, (column,))] if len(rows) else []


def zero_weights(rows: Indices) -> list[Notice]:
    message = f"Left out with a weight of 0: {name_rows(rows)}. If that is not meant, correct their weights."
    return [Notice("zero_weight", message)] if len(rows) else []


def read_outcomes(columns: OutcomeColumns, spec: JobSpec, family: Family) -> Outcomes:
    """The family's outcome, with each row's weight, offset and stratum."""
    outcomes = family.read(columns)
    if spec.columns.weight is not None:
        outcomes = _weighted(outcomes, columns, spec.columns.weight)
    if spec.columns.offset is not None:
        outcomes = _with_offset(outcomes, columns, spec.columns.offset)
    if spec.columns.strata is not None:
        strata = columns.strata(spec.columns.strata, outcomes.observed)
        outcomes = replace(outcomes, response=replace(outcomes.response, strata=strata))
    return outcomes


def _with_offset(outcomes: Outcomes, columns: OutcomeColumns, name: str) -> Outcomes:
    offset, family = columns.per_row(name, outcomes.observed, "offset", "invalid_offset"), outcomes.response.family
    largest = LARGEST_LOG_OFFSET if family.has_threshold or family.has_time else 1e100
    if (rows := outcomes.rows[np.abs(offset[outcomes.rows]) > largest]).size:
        detail = (
            f"The offset {name!r} is beyond ±{largest:g} in {name_rows(rows)}. "
            "Give it on the scale of the linear predictor, such as log odds or a log hazard ratio."
        )
        raise InvalidInputError("invalid_offset", detail, [name])
    return replace(outcomes, response=replace(outcomes.response, offset=offset))


def _weighted(outcomes: Outcomes, columns: OutcomeColumns, name: str) -> Outcomes:
    """A row of weight 0 takes no part, as if it had no outcome."""
    weights = columns.per_row(name, outcomes.observed, "weight", "invalid_weight")
    largest = weights[outcomes.rows].max(initial=0)
    for bad, fault in [(weights < 0, "negative"), ((weights > 0) & (weights < largest / WIDEST_WEIGHTS), "next to 0")]:
        if (rows := outcomes.rows[bad[outcomes.rows]]).size:
            detail = f"The weight {name!r} is {fault} in {name_rows(rows)}. Correct it, or give 0 to leave a row out."
            raise InvalidInputError("invalid_weight", detail, [name])
    if len(outcomes.rows) and not 1e-100 < largest < 1e100:
        raise InvalidInputError(
            "invalid_weight", f"The weights in {name!r} are all 0, or enormous. Rescale them.", [name]
        )
    y, observed = (np.where(weights > 0, values, np.nan) for values in (outcomes.response.y, outcomes.observed))
    return replace(outcomes, response=replace(outcomes.response, y=y, weights=weights), observed=observed)


def patients_of(table: Table, spec: JobSpec, rows: Indices) -> Indices:
    """A number per table row that is equal within a patient. Each of `rows` must say whose it is."""
    column = spec.columns.patient
    if column is None:
        if spec.prepare.visit_column is not None:
            raise InvalidInputError("patient_required", "A long table of visits needs `columns.patient`. Set it.")
        return np.arange(table.rows)
    codes, _ = table.codes(column)
    if (unknown := rows[codes[rows] < 0]).size:
        detail = f"The patient column {column!r} is empty in {name_rows(unknown)}. Fill it in, or remove those rows."
        raise InvalidInputError("missing_patient", detail, [column])
    return codes


def _columns(table: Table, spec: JobSpec, patients: Indices | None = None) -> OutcomeColumns:
    outcome = spec.outcome
    positive, negative, competing = (
        () if given is None else tuple(given) if isinstance(given, list) else (given,)
        for given in (outcome.positive, outcome.negative, outcome.competing)
    )
    categorical = table.column(outcome.column).name in spec.columns.categorical
    return OutcomeColumns(
        table,
        outcome.column,
        outcome.time,
        positive,
        negative,
        categorical,
        patients,
        competing,
        outcome.start,
        outcome.continuous,
    )
