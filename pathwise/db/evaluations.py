"""Stored evaluations. They belong to a model, and outlive their dataset."""

from dataclasses import fields
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Connection,
    ForeignKey,
    String,
    Table,
    Text,
    UniqueConstraint,
    delete,
    insert,
    select,
    update,
)

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.db.datasets import DatasetEntry
from pathwise.db.models import ModelRecord
from pathwise.db.pagination import Page, read_page
from pathwise.db.schema import ID, Now, Timestamp, metadata, models, new_id
from pathwise.errors import NotFoundError
from pathwise.models.format.description import Performance
from pathwise.models.kept_evaluation import KeptEvaluation

HEADLINE = "evaluation"

evaluations = Table(
    "evaluations",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("model_id", String(32), ForeignKey("models.id"), nullable=False),
    Column("fingerprint", String(64), nullable=False),
    Column("dataset_id", String(32), nullable=False),
    Column("dataset_name", Text, nullable=False),
    Column("dataset_sha256", String(64), nullable=False),
    Column("created_at", Timestamp, nullable=False),
    Column("on_training_data", Boolean),
    Column("options", JSON, nullable=False),
    Column("performance", JSON, nullable=False),
    Column("result", JSON, nullable=False),
    UniqueConstraint("model_id", "fingerprint"),
)

_KEPT = select(*(evaluations.c[field.name] for field in fields(KeptEvaluation)))


def store(
    database: Database,
    *,
    model: ModelRecord,
    dataset: DatasetEntry,
    fingerprint: str,
    options: dict[str, Any],
    on_training_data: bool | None,
    performance: Performance,
    result: dict[str, Any],
    by: str,
) -> KeptEvaluation:
    """One with the same `fingerprint` is brought up to date in its place."""
    about = {"dataset_id": dataset.id, "dataset_name": dataset.name, "dataset_sha256": dataset.sha256}
    found = {"on_training_data": on_training_data, "performance": performance.model_dump(), "result": result}
    same = (evaluations.c.model_id == model.id) & (evaluations.c.fingerprint == fingerprint)
    with database.write_locked(f"evaluations {model.id}") as connection:
        earlier = connection.execute(select(evaluations.c.on_training_data).where(same)).first()
        if earlier is None:
            new = {"id": new_id(), "model_id": model.id, "fingerprint": fingerprint, "options": options}
            connection.execute(insert(evaluations).values(created_at=Now()), new | about | found)
            detail = {"evaluation_id": new["id"], "dataset_id": dataset.id}
            audit.record(connection, action="model.evaluated", key_id=by, model=model.label, detail=detail)
        # What was known while the training data were there is not forgotten.
        elif on_training_data is not None or earlier.on_training_data is None:
            connection.execute(update(evaluations).where(same).values(about | found))
        _lead_with_newest(connection, model)
        return KeptEvaluation(**connection.execute(_KEPT.where(same)).mappings().one())


def page(
    database: Database, *, model: ModelRecord, cursor: str | None = None, limit: int = 100
) -> Page[KeptEvaluation]:
    with database.read() as connection:
        query = _KEPT.where(evaluations.c.model_id == model.id)
        return read_page(connection, query, KeptEvaluation, cursor=cursor, limit=limit)


def get(database: Database, *, model: ModelRecord, evaluation_id: str) -> KeptEvaluation:
    query = _KEPT.where(evaluations.c.model_id == model.id, evaluations.c.id == evaluation_id)
    with database.read() as connection:
        row = connection.execute(query).mappings().first() if ID.fullmatch(evaluation_id) else None
    if row is None:
        detail = f"The model has no evaluation with that id. GET /models/{model.id}/evaluations lists them."
        raise NotFoundError("evaluation_not_found", detail)
    return KeptEvaluation(**row)


def remove(database: Database, *, model: ModelRecord, evaluation_id: str, by: str) -> None:
    with database.write_locked(f"evaluations {model.id}") as connection:
        kept = get(database, model=model, evaluation_id=evaluation_id)
        connection.execute(delete(evaluations).where(evaluations.c.id == kept.id))
        _lead_with_newest(connection, model)
        detail = {"evaluation_id": kept.id, "dataset_id": kept.dataset_id, "performance": kept.performance}
        audit.record(connection, action="evaluation.deleted", key_id=by, model=model.label, detail=detail)


def _lead_with_newest(connection: Connection, model: ModelRecord) -> None:
    """In lists, a model with no results of its own shows those of its newest evaluation."""
    if model.headline in (None, HEADLINE):
        own = select(evaluations.c.performance).where(evaluations.c.model_id == model.id)
        newest = connection.scalar(own.order_by(evaluations.c.id.desc()).limit(1))
        leading = {"headline": newest and HEADLINE, "performance": newest}
        connection.execute(update(models).where(models.c.id == model.id).values(leading))
