"""What a model's author has stated for its report."""

from collections.abc import Mapping

from sqlalchemy import JSON, Column, ForeignKey, String, Table, delete, insert, select

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.db.models import ModelRecord
from pathwise.db.schema import metadata

statements = Table(
    "statements",
    metadata,
    Column("model_id", String(32), ForeignKey("models.id"), primary_key=True),
    Column("document", JSON, nullable=False),
)


def get(database: Database, *, model: ModelRecord) -> dict[str, str]:
    with database.read() as connection:
        return connection.scalar(select(statements.c.document).where(statements.c.model_id == model.id)) or {}


def change(database: Database, *, model: ModelRecord, given: Mapping[str, str], by: str) -> dict[str, str]:
    """Those that are not given stay as they are. Returns them all."""
    with database.write_locked(f"statements {model.id}") as connection:
        before = get(database, model=model)
        if changed := {name: text for name, text in given.items() if text != before.get(name, "")}:
            connection.execute(delete(statements).where(statements.c.model_id == model.id))
            connection.execute(insert(statements), {"model_id": model.id, "document": before | changed})
            detail = {"statements": list(changed)}
            audit.record(connection, action="model.described", key_id=by, model=model.label, detail=detail)
        return before | changed
