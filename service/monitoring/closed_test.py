"""The answer to an alarm: an update by the closed test, on the monitored patients or on a dataset. It blocks."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from pathwise.db import datasets, monitoring, scores
from pathwise.db.jobs import JobRecord
from pathwise.db.models import ModelRecord
from pathwise.db.projects import Scope
from pathwise.db.scores import Scores
from pathwise.errors import ConflictError, PathwiseError
from pathwise.models.format.model import Model
from pathwise.spec.job import JobSpec
from pathwise.tables.deriving.draft import Cells, as_levels
from pathwise.tables.limits import ReadLimits
from pathwise.tables.table import Column, Table
from service.access import Caller, record_read
from service.datasets.actions import store_table
from service.http.dependencies import Backend
from service.jobs.actions import submit_job
from service.monitoring.patients import as_patients, start_of

MOST_PATIENTS = 100_000
INSTEAD = "Upload a table of patients with their inputs and outcomes, and give its `dataset_id`."


def start_closed_test(
    backend: Backend, record: ModelRecord, model: Model, dataset_id: str | None, *, caller: Caller
) -> JobRecord:
    def submit(dataset_id: str) -> JobRecord:
        asked = {"dataset_id": dataset_id, "update": {"model": record.id, "method": "closed_test"}}
        return submit_job(backend, JobSpec.model_validate(asked), caller=caller)

    if dataset_id is not None:
        return submit(dataset_id)
    caller.require("admin")  # the dataset shows the audit trail's inputs to the project's `train` keys
    backend = backend.within(Scope(record.project))
    table = _monitored_table(backend, record, model)
    dataset = store_table(backend, table, f"Monitored patients of {record.name} {record.version}", sha256=None)
    try:
        record_read(backend.database, caller, "predictions", model=record.label, dataset_id=dataset.id)
        return submit(dataset.id)
    except PathwiseError:
        datasets.remove(backend.database, dataset_id=dataset.id)
        raise


def _monitored_table(backend: Backend, record: ModelRecord, model: Model) -> Table:
    """The newest patients whose follow-up is complete, with the inputs that were audited. It has no ids."""
    plan = monitoring.plan(backend.database, model_id=record.id)
    found, _ = scores.read(backend.database, model_id=record.id, since=start_of(plan), with_events=True)
    found = found.take(np.flatnonzero(as_patients(model, found, plan).counted)[-MOST_PATIENTS:])
    if not len(found):
        raise ConflictError("no_outcomes", f"No monitored patient has complete follow-up yet. {INSTEAD}")
    ReadLimits.of(backend.settings).check_shape(len(found) + 1, len(model.inputs) + 2)

    wanted, inputs = defaultdict(list), dict[int, list[Any]]()
    for row, event_id in enumerate(found.event_id.tolist()):
        wanted[event_id].append(row)
    for event_id, records in monitoring.audited_inputs(backend.database, event_ids=wanted):
        for row in wanted[event_id]:
            # A shadow's patients were audited with production's inputs, which may lack some of its own.
            sent = records[int(found.position[row])]
            if all(item.name in sent for item in model.inputs):
                inputs[row] = [sent[item.name] for item in model.inputs]
    if not inputs:
        detail = "The audit trail does not hold this version's inputs: they were hashed, or it scored as a shadow."
        raise ConflictError("inputs_not_kept", f"{detail} {INSTEAD}")

    rows = sorted(inputs)
    columns = [
        _cells(item.name, [inputs[row][place] for row in rows], categorical=bool(item.levels))
        for place, item in enumerate(model.inputs)
    ] + _outcome_columns(model, found.take(np.array(rows)))
    return Table(tuple(one.column for one in columns), np.array([one.values for one in columns]).T)


def _outcome_columns(model: Model, found: Scores) -> list[Cells]:
    outcome, classes = model.spec.outcome, model.classes
    if classes is None:
        return [_cells(outcome.column, found.outcome.tolist(), categorical=False)]
    none, competing = (classes.negative or [classes.labels[0]])[0], (classes.competing or [""])[0]
    levels = np.where(found.outcome == 1, classes.positive[0], np.where(found.competing, competing, none))
    times = {outcome.time: found.follow_up, outcome.start: np.zeros(len(found))}
    return [_cells(outcome.column, levels.tolist(), categorical=True)] + [
        _cells(name, values.tolist(), categorical=False) for name, values in times.items() if name
    ]


def _cells(name: str, values: list[Any], *, categorical: bool) -> Cells:
    if categorical:
        return as_levels(Column(name, "categorical"), pl.Series(values, dtype=pl.String, strict=False).fill_null(""))
    return Cells(Column(name, "numeric"), np.array(values, float))
