"""The CDS Hooks services that admins have published."""

from typing import Any

import orjson
from sqlalchemy import Column, Table, Text, delete, insert, select

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.db.schema import metadata
from pathwise.errors import NotFoundError

# No foreign key: a service names its model by a reference, which follows an alias.
cds_services = Table(
    "cds_services",
    metadata,
    Column("id", Text, primary_key=True),
    Column("document", Text, nullable=False),
)


def publish(database: Database, *, service_id: str, document: dict[str, Any], model: audit.ModelLabel, by: str) -> None:
    """`model` is the version that the service's reference means now."""
    with database.write_locked(f"cds service {service_id}") as connection:
        connection.execute(delete(cds_services).where(cds_services.c.id == service_id))
        connection.execute(insert(cds_services), {"id": service_id, "document": orjson.dumps(document).decode()})
        detail = {"service": service_id, **document}
        audit.record(connection, action="service.published", key_id=by, model=model, detail=detail)


def withdraw(database: Database, *, service_id: str, by: str) -> None:
    with database.write_locked(f"cds service {service_id}") as connection:
        if not connection.execute(delete(cds_services).where(cds_services.c.id == service_id)).rowcount:
            raise not_found()
        audit.record(connection, action="service.withdrawn", key_id=by, detail={"service": service_id})


def documents(database: Database) -> dict[str, str]:
    """The JSON of each, by id."""
    with database.read() as connection:
        return {row.id: row.document for row in connection.execute(select(cds_services).order_by(cds_services.c.id))}


def record_feedback(database: Database, *, service_id: str, feedback: list[dict[str, Any]], by: str) -> None:
    with database.write() as connection:
        detail = {"service": service_id, "feedback": feedback}
        audit.record(connection, action="service.feedback", key_id=by, detail=detail)


def not_found() -> NotFoundError:
    return NotFoundError("service_not_found", "No CDS service has that id. GET /cds-services lists them.")
