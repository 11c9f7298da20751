"""Datasets: a typed table as Parquet, and its description."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, delete, insert, select

from pathwise.db import chunks
from pathwise.db.database import Database
from pathwise.db.pagination import Page, read_page
from pathwise.db.projects import place, scope_of, visible
from pathwise.db.schema import ID, Now, datasets, jobs, new_id
from pathwise.errors import ConflictError, NotFoundError, listed

_ENTRIES = select(*(column for column in datasets.c if column.name != "description"))


@dataclass(frozen=True)
class DatasetEntry:
    """A dataset without its description, which for a wide table is megabytes. `width` counts columns."""

    id: str
    name: str
    sha256: str
    rows: int
    width: int
    created_at: datetime
    project: str


@dataclass(frozen=True)
class DatasetRecord(DatasetEntry):
    description: dict[str, Any]


def add(
    database: Database, *, name: str, sha256: str, rows: int, width: int, description: dict[str, Any], content: bytes
) -> DatasetRecord:
    """Store all of a dataset or none of it."""
    dataset_id, project = new_id(), scope_of(database).project
    with database.write() as connection:
        chunks.write(connection, owner_id=dataset_id, contents={"table": content})
        created_at = connection.execute(
            insert(datasets).values(created_at=Now()).returning(datasets.c.created_at),
            {
                "id": dataset_id,
                "name": name,
                "sha256": sha256,
                "rows": rows,
                "width": width,
                "description": description,
                "project": project,
            },
        ).scalar_one()
    return DatasetRecord(dataset_id, name, sha256, rows, width, created_at, project, description)


def get(database: Database, *, dataset_id: str) -> DatasetRecord:
    with database.read() as connection:
        row = connection.execute(select(datasets).where(_with_id(database, dataset_id))).mappings().first()
    if row is None:
        raise _not_found(database)
    return DatasetRecord(**row)


def entry(database: Database, *, dataset_id: str) -> DatasetEntry:
    """The cheap way to learn a dataset's name, or that it is still there."""
    with database.read() as connection:
        row = connection.execute(_ENTRIES.where(_with_id(database, dataset_id))).mappings().first()
    if row is None:
        raise _not_found(database)
    return DatasetEntry(**row)


def content(database: Database, *, dataset_id: str) -> bytes:
    entry(database, dataset_id=dataset_id)
    with database.read() as connection:
        stored = chunks.read(connection, owner_id=dataset_id, kind="table")
    if stored is None:
        raise _not_found(database)
    return stored


def page(database: Database, *, cursor: str | None = None, limit: int = 100) -> Page[DatasetRecord]:
    with database.read() as connection:
        query = select(datasets).where(visible(database, datasets))
        return read_page(connection, query, DatasetRecord, cursor=cursor, limit=limit)


def entries(database: Database, *, cursor: str | None = None, limit: int = 100) -> Page[DatasetEntry]:
    with database.read() as connection:
        query = _ENTRIES.where(visible(database, datasets))
        return read_page(connection, query, DatasetEntry, cursor=cursor, limit=limit)


def of_file(database: Database, *, sha256: str) -> list[DatasetEntry]:
    """The uploads of one file, oldest first."""
    query = _ENTRIES.where(datasets.c.sha256 == sha256, visible(database, datasets)).order_by(datasets.c.id)
    with database.read() as connection:
        return [DatasetEntry(**row) for row in connection.execute(query).mappings()]


def remove(database: Database, *, dataset_id: str) -> None:
    with database.write() as connection:
        hold(database, dataset_id=dataset_id, shared=False)
        active = select(jobs.c.id).where(jobs.c.status.in_(["queued", "running"]), jobs.c.dataset_id == dataset_id)
        if users := connection.scalars(active).all():
            raise ConflictError(
                "dataset_in_use", f"Jobs are using this dataset: {listed(users)}. Wait for them, or cancel them."
            )
        connection.execute(delete(datasets).where(datasets.c.id == dataset_id))
        chunks.remove(connection, owner_id=dataset_id, kind="table")


def hold(database: Database, *, dataset_id: str, shared: bool) -> str:
    """Lock the dataset's row, so that a new job and a deletion cannot both succeed. Returns its project."""
    query = select(datasets.c.project).where(_with_id(database, dataset_id)).with_for_update(read=shared)
    with database.write() as connection:
        project: str | None = connection.scalar(query)
    if project is None:
        raise _not_found(database)
    return project


def _with_id(database: Database, dataset_id: str) -> ColumnElement[bool]:
    if not ID.fullmatch(dataset_id):
        raise _not_found(database)
    return (datasets.c.id == dataset_id) & visible(database, datasets)


def _not_found(database: Database) -> NotFoundError:
    return NotFoundError("dataset_not_found", f"No dataset{place(database)} has that id. GET /datasets lists them.")
