"""Evaluating a model on a dataset, and keeping the result. Every function blocks."""

import hashlib
from contextlib import suppress
from typing import Any

import orjson

from pathwise.db import datasets, evaluations, models
from pathwise.db.datasets import DatasetEntry
from pathwise.db.models import ModelRecord
from pathwise.db.projects import Scope
from pathwise.errors import InvalidInputError, NotFoundError, Notice
from pathwise.models.disclosure import SMALLEST_CELL
from pathwise.models.evaluation import evaluate
from pathwise.models.format.description import Performance
from pathwise.models.format.model import Model
from pathwise.models.kept_evaluation import with_notices, without_rows
from pathwise.models.loading import load_model
from pathwise.models.overlap import OPTIMISTIC, TRAINING_DATA, Overlap, overlap
from pathwise.tables.table import Source, Table
from service.access import Caller
from service.datasets.actions import load_table
from service.http.dependencies import Backend
from service.models.schemas import EvaluationRequest

MOST_ANCESTORS = 10


def evaluate_model(
    backend: Backend, record: ModelRecord, model: Model, asked: EvaluationRequest, *, caller: Caller
) -> dict[str, Any]:
    """The answer has the whole evaluation. What is stored leaves out whatever tells of single patients."""
    dataset = datasets.entry(backend.database, dataset_id=asked.dataset_id)
    source = Source(dataset.id, dataset.name, load_table(backend, dataset.id))
    options = asked.model_dump(exclude={"dataset_id"})
    found = dict[str, Any](evaluate(model, source.table, **options))
    known = _overlap(backend.within(Scope(record.project)), model, source, found)
    if refusal := _why_not_stored(record, dataset, found["n"]):
        warnings = with_notices(found["warnings"], [*known.notices, Notice("not_stored", refusal)])
        about = {"id": None, "dataset_id": dataset.id, "dataset_name": dataset.name, "options": options}
        return found | about | {"on_training_data": known.found, "warnings": warnings}
    kept = evaluations.store(
        backend.database,
        model=record,
        dataset=dataset,
        fingerprint=_fingerprint(source.table, options),
        options=options,
        on_training_data=known.found,
        performance=Performance.of(model.family.leading_metrics[0], found, OPTIMISTIC if known.found else None),
        result=_plain(without_rows(found | {"warnings": with_notices(found["warnings"], known.notices)}, model)),
        by=caller.key_id,
    )
    about_data = [Notice.from_json(each) for each in kept.result["warnings"] if each["code"] == TRAINING_DATA]
    return kept.describe() | found | {"warnings": with_notices(found["warnings"], about_data)}


def _why_not_stored(record: ModelRecord, dataset: DatasetEntry, rows: int) -> str | None:
    if dataset.project != record.project:
        return "The dataset is another project's, so this evaluation is not stored with the model."
    if rows < SMALLEST_CELL:
        return f"An evaluation of under {SMALLEST_CELL} rows would tell of single patients, so it is not stored."
    return None


def _overlap(backend: Backend, model: Model, evaluated: Source, found: dict[str, Any]) -> Overlap:
    """An updated model was also developed on its parent's data, and so on back, retired or not."""
    own, ancestor = overlap(model, evaluated, found, _training_data(backend, model, evaluated)), model
    with suppress(NotFoundError, InvalidInputError):
        for _ in range(MOST_ANCESTORS):
            if own.found or ancestor.update is None:
                break
            ancestor = load_model(models.document(backend.database, model_id=ancestor.update.model))
            inherited = overlap(ancestor, evaluated, found, _training_data(backend, ancestor, evaluated))
            own = inherited if inherited.message else own
    return own


def _training_data(backend: Backend, model: Model, evaluated: Source) -> Source | None:
    """The model's own dataset, or else another upload of its file. One file can hold several sheets."""
    ids = [model.spec.dataset_id]
    if sha256 := model.provenance.dataset_sha256:
        rows = model.participants and model.participants.dataset_rows
        ids += [each.id for each in datasets.of_file(backend.database, sha256=sha256) if rows in (None, each.rows)]
    for dataset_id in ids:
        with suppress(NotFoundError):
            if dataset_id == evaluated.id:
                return evaluated
            return Source(dataset_id, "", load_table(backend, dataset_id))
    return None


def _fingerprint(table: Table, options: dict[str, Any]) -> str:
    """Of the table's content, so that another upload of it is the same evaluation."""
    columns = [[column.name, column.levels, column.missing_codes] for column in table.columns]
    digest = hashlib.sha256(orjson.dumps([columns, options], option=orjson.OPT_SORT_KEYS))
    digest.update(table.values.tobytes(order="F"))
    return digest.hexdigest()


def _plain(result: dict[str, Any]) -> dict[str, Any]:
    return dict(orjson.loads(orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY)))
