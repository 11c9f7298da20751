"""A table as the columns that a model reads: one row per patient if it is a long table of visits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError
from pathwise.modelling.model import Model
from pathwise.modelling.preparation.recipe import Input
from pathwise.modelling.preparation.visits import Schedule, per_patient, schedule, visit_names
from pathwise.modelling.records import Cells
from pathwise.tables.names import match_names
from pathwise.tables.table import Column, Table, name_rows


@dataclass(frozen=True)
class TableInput:
    columns: dict[str, Cells]
    ids: list[Any]


def table_input(model: Model, inputs: list[Input], table: Table) -> TableInput:
    roles = model.spec.columns
    id_names = [roles.id, "id", roles.patient]
    if (plan := visit_schedule(model, table)) is not None:
        table, id_names = _one_row_per_patient(model, inputs, table, plan), [roles.patient]
    read = set(match_names((item.name for item in inputs), table.names).values())
    # The other columns are there by name only, so that a refusal can suggest their spelling.
    columns = {name: _cells(table, name) if name in read else () for name in table.names}
    candidates = [*id_names, *(column.name for column in table.columns if column.type == "identifier")]
    id_name = next((name for name in candidates if name and table.find(name)), None)
    return TableInput(columns, list(range(1, table.rows + 1)) if id_name is None else table.labels(id_name))


def visit_schedule(model: Model, table: Table) -> Schedule | None:
    """Where the patients' visits are, if the table is long as the model's training table was."""
    visits = model.spec.prepare.visits
    if visits is None or visits.column is None or not table.find(visits.column):
        return None
    return schedule(table, visits, model.spec.columns.patient, np.arange(table.rows))


def patient_values(table: Table, name: str, plan: Schedule) -> Floats:
    """A column that must not differ between a patient's visits."""
    values, disagree = per_patient(plan.gather(table.values[:, [table.position(name)]]))
    if disagree.any():
        rows: Indices = plan.rows[disagree.argmax()]
        detail = f"Column {name!r} differs within one patient, in {name_rows(np.sort(rows[rows >= 0]))}. Make it agree."
        raise InvalidInputError("differs_within_patient", detail, [name])
    return values[:, 0]


def _one_row_per_patient(model: Model, inputs: list[Input], table: Table, plan: Schedule) -> Table:
    assert model.spec.prepare.visits is not None
    visits = {name: number for number, name in enumerate(visit_names(model.spec.prepare.visits))}
    columns: list[Column] = []
    values: list[Floats] = []
    for name in dict.fromkeys([*(item.name for item in inputs), model.spec.columns.patient or ""]):
        source, visit = model.recipe.visit_inputs.get(name, (name, None))
        if table.find(source):
            columns.append(table.column(source)._replace(name=name))
            if visit is None:
                values.append(patient_values(table, source, plan))
            else:
                values.append(plan.gather(table.values[:, [table.position(source)]])[:, visits[visit], 0])
    return Table(tuple(columns), np.array(values).T)


def _cells(table: Table, name: str) -> Cells:
    position = table.position(name)
    complete_numbers = table.columns[position].levels is None and not table.missing[position]
    return table.values[:, position] if complete_numbers else table.cells(name)
