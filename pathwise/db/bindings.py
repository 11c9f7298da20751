"""Where in a FHIR Bundle each input of a model version is found."""

from collections.abc import Collection
from typing import Any

import orjson
from sqlalchemy import Column, ForeignKey, String, Table, Text, delete, insert, select

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.db.schema import metadata

fhir_bindings = Table(
    "fhir_bindings",
    metadata,
    Column("model_id", String(32), ForeignKey("models.id"), primary_key=True),
    Column("document", Text, nullable=False),
)


def replace(database: Database, *, model: audit.ModelLabel, document: dict[str, Any], by: str) -> None:
    with database.write_locked(f"bindings {model.id}") as connection:
        connection.execute(delete(fhir_bindings).where(fhir_bindings.c.model_id == model.id))
        connection.execute(insert(fhir_bindings), {"model_id": model.id, "document": orjson.dumps(document).decode()})
        audit.record(connection, action="model.bound", key_id=by, model=model, detail=document)


def documents(database: Database, *, model_ids: Collection[str]) -> dict[str, str]:
    """The JSON of those of these models that are bound."""
    query = select(fhir_bindings).where(fhir_bindings.c.model_id.in_(model_ids))
    with database.read() as connection:
        return {row.model_id: row.document for row in connection.execute(query)}
