"""Find a job's outcome in its table, and the family that models it."""

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, Notice
from pathwise.families import FAMILIES, Family
from pathwise.families.columns import OutcomeColumns
from pathwise.spec.job import JobSpec
from pathwise.tables.table import Table, name_rows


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
    positive, negative = (
        () if given is None else tuple(given) if isinstance(given, list) else (given,)
        for given in (outcome.positive, outcome.negative)
    )
    categorical = table.column(outcome.column).name in spec.columns.categorical
    return OutcomeColumns(table, outcome.column, outcome.time, positive, negative, categorical, patients)
