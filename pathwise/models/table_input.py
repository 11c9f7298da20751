"""A table as the records that a model scores: its rows, or its patients if it is a long table of visits."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pathwise.arrays import Indices, Mask
from pathwise.errors import Notice
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.records import Cells
from pathwise.preprocessing.visits import Schedule, schedule, visit_names
from pathwise.tables.missing_codes import without_codes
from pathwise.tables.names import match_names
from pathwise.tables.patients import per_patient
from pathwise.tables.reading.roles import Role, names_shared_id, role_of
from pathwise.tables.table import Table


@dataclass(frozen=True)
class TableInput:
    table: Table  # one row per record
    rows: Indices  # where each record is in the table that was sent; a patient's first row
    read: frozenset[str]  # the columns that the model reads
    id_column: str | None
    notices: tuple[Notice, ...]
    from_visits: bool  # the table that was sent has one row per visit

    def take(self, records: Mask) -> Self:
        return self if records.all() else replace(self, table=self.table.take(records), rows=self.rows[records])

    def columns(self) -> dict[str, Cells]:
        """The columns that are not read are there by name, so that a refusal can suggest their spelling."""
        return {name: self._cells(name) if name in self.read else () for name in self.table.names}

    def ids(self) -> list[Any]:
        return list((self.rows + 1).tolist() if self.id_column is None else self.table.labels(self.id_column))

    def _cells(self, name: str) -> Cells:
        position = self.table.position(name)
        complete_numbers = self.table.columns[position].levels is None and not self.table.missing[position]
        return self.table.values[:, position] if complete_numbers else self.table.cells(name)


def table_input(model: ScoringModel, table: Table) -> TableInput:
    roles, visits, rows = model.spec.columns, model.spec.prepare.visits, np.arange(table.rows)
    names = [item.name for item in model.all_inputs]
    identifier = id_column(model, table)
    notices = table.warnings_about(match_names(names, table.names).values())
    long = bool(visits and visits.column is not None and table.find(visits.column))
    if visits and long:
        # The scorer would see to the codes too, but only after a patient's rows had been compared.
        table = without_codes(table, model.missing_codes)
        plan = schedule(table, visits, roles.patient, rows)
        table, rows, identifier = _one_row_per_patient(model, names, table, plan), plan.first_rows, roles.patient
        notices += plan.notices
    return TableInput(table, rows, frozenset(match_names(names, table.names).values()), identifier, notices, long)


def id_column(model: ScoringModel, table: Table) -> str | None:
    """The column that names each score: the job's own, or else the first identifier that tells the rows apart."""
    roles = model.spec.columns
    if named := next((name for name in (roles.id, "id", roles.patient) if name and table.find(name)), None):
        return named
    inputs = match_names((item.name for item in model.all_inputs), table.names).values()
    found = []
    for position, column in enumerate(table.columns):
        if column.type == "identifier" and column.name not in inputs and role_of(column.name) is not Role.PHONE:
            ids = table.values[:, position][~np.isnan(table.values[:, position])]
            distinct, shared = len(np.unique(ids)), names_shared_id(column.name)
            # "Study ID" often is the patient's, but CDISC's STUDYID never is.
            own = not shared or (distinct == len(ids) and column.name != "STUDYID")
            if own and distinct >= min(2, table.rows):
                found.append(column.name)
    return min(found, key=names_shared_id, default=None)


def _one_row_per_patient(model: ScoringModel, inputs: list[str], table: Table, plan: Schedule) -> Table:
    visits, patient = model.spec.prepare.visits, model.spec.columns.patient
    assert visits is not None
    assert patient is not None
    names, patients = visit_names(visits), table.codes(patient)[0]
    columns, values = [], []
    for name in dict.fromkeys([*inputs, patient]):
        source, visit = model.recipe.visit_inputs.get(name, (name, None))
        if table.find(source):
            cells = table.values[:, table.position(source)]
            columns.append(table.column(source)._replace(name=name))
            if visit is None:
                values.append(per_patient(cells, patients, source, "invalid_value")[plan.first_rows])
            else:
                values.append(plan.gather(cells[:, None])[:, names.index(visit), 0])
    return Table(tuple(columns), np.array(values).T)
