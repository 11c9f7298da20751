"""Where in a FHIR Bundle, or in a DICOM report, each input of a model version is found."""

from collections.abc import Collection
from typing import Any, Literal

import orjson
from sqlalchemy import Column, ForeignKey, String, Table, Text, delete, insert, select

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.db.schema import metadata

Standard = Literal["fhir", "dicom"]


def _table(name: str) -> Table:
    model_id = Column("model_id", String(32), ForeignKey("models.id"), primary_key=True)
    return Table(name, metadata, model_id, Column("document", Text, nullable=False))


fhir_bindings, dicom_bindings = _table("fhir_bindings"), _table("dicom_bindings")
TABLES: dict[Standard, Table] = {"fhir": fhir_bindings, "dicom": dicom_bindings}
ACTIONS: dict[Standard, audit.Action] = {"fhir": "model.bound", "dicom": "model.bound_to_dicom"}


def replace(
    database: Database, *, model: audit.ModelLabel, document: dict[str, Any], by: str, standard: Standard = "fhir"
) -> None:
    table = TABLES[standard]
    with database.write_locked(f"bindings {model.id}") as connection:
        connection.execute(delete(table).where(table.c.model_id == model.id))
        connection.execute(insert(table), {"model_id": model.id, "document": orjson.dumps(document).decode()})
        audit.record(connection, action=ACTIONS[standard], key_id=by, model=model, detail=document)


def documents(database: Database, *, model_ids: Collection[str], standard: Standard = "fhir") -> dict[str, str]:
    """The JSON of those of these models that are bound."""
    table = TABLES[standard]
    query = select(table).where(table.c.model_id.in_(model_ids))
    with database.read() as connection:
        return {row.model_id: row.document for row in connection.execute(query)}
