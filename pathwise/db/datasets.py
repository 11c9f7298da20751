"""Datasets: a typed table as Parquet, and its description."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, bindparam, delete, insert, select

from pathwise.db import chunks
from pathwise.db.database import Database
from pathwise.db.pagination import Page, read_page
from pathwise.db.schema import ID, Now, datasets, jobs, new_id
from pathwise.errors import ConflictError, NotFoundError, listed

_ENTRIES = select(*(column for column in datasets.c if column.name != "description"))
_ENTRY = _ENTRIES.where(datasets.c.id == bindparam("id"))


@dataclass(frozen=True)
class DatasetEntry:
    """A dataset without its description, which for a wide table is megabytes. `width` counts columns."""

    id: str
    name: str
    sha256: str
    rows: int
    width: int
    created_at: datetime


@dataclass(frozen=True)
class DatasetRecord(DatasetEntry):
    description: dict[str, Any]


def add(
    database: Database, *, name: str, sha256: str, rows: int, width: int, description: dict[str, Any], content: bytes
) -> DatasetRecord:
    """Store all of a dataset or none of it."""
    dataset_id = new_id()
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
            },
        ).scalar_one()
    return DatasetRecord(dataset_id, name, sha256, rows, width, created_at, description)


def get(database: Database, *, dataset_id: str) -> DatasetRecord:
    with database.read() as connection:
        row = connection.execute(select(datasets).where(datasets.c.id == _checked(dataset_id))).mappings().first()
    if row is None:
        raise _not_found()
    return DatasetRecord(**row)


def entry(database: Database, *, dataset_id: str) -> DatasetEntry:
    """The cheap way to learn a dataset's name, or that it is still there."""
    with database.read() as connection:
        row = connection.execute(_ENTRY, {"id": _checked(dataset_id)}).mappings().first()
    if row is None:
        raise _not_found()
    return DatasetEntry(**row)


def content(database: Database, *, dataset_id: str) -> bytes:
    with database.read() as connection:
        stored = chunks.read(connection, owner_id=_checked(dataset_id), kind="table")
    if stored is None:
        raise _not_found()
    return stored


def page(database: Database, *, cursor: str | None = None, limit: int = 100) -> Page[DatasetRecord]:
    with database.read() as connection:
        return read_page(connection, select(datasets), DatasetRecord, cursor=cursor, limit=limit)


def entries(database: Database, *, cursor: str | None = None, limit: int = 100) -> Page[DatasetEntry]:
    with database.read() as connection:
        return read_page(connection, _ENTRIES, DatasetEntry, cursor=cursor, limit=limit)


def remove(database: Database, *, dataset_id: str) -> None:
    with database.write() as connection:
        hold(connection, dataset_id=dataset_id, shared=False)
        active = select(jobs.c.id).where(jobs.c.status.in_(["queued", "running"]), jobs.c.dataset_id == dataset_id)
        if users := connection.scalars(active).all():
            raise ConflictError(
                "dataset_in_use", f"Jobs are using this dataset: {listed(users)}. Wait for them, or cancel them."
            )
        connection.execute(delete(datasets).where(datasets.c.id == dataset_id))
        chunks.remove(connection, owner_id=dataset_id, kind="table")


def hold(connection: Connection, *, dataset_id: str, shared: bool) -> None:
    """Lock the dataset's row, so that a new job and a deletion cannot both succeed."""
    query = select(datasets.c.id).where(datasets.c.id == _checked(dataset_id)).with_for_update(read=shared)
    if connection.scalar(query) is None:
        raise _not_found()


def _checked(dataset_id: str) -> str:
    if not ID.fullmatch(dataset_id):
        raise _not_found()
    return dataset_id


def _not_found() -> NotFoundError:
    return NotFoundError("dataset_not_found", "No dataset has that id. GET /datasets lists them.")
