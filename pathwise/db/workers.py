"""Which workers are alive. Each writes a heartbeat to the database, so the answer needs no broker."""

import os

from sqlalchemy import delete, false, func, insert, select, update

from pathwise.db import faults
from pathwise.db.database import Database
from pathwise.db.schema import Now, workers


def heartbeat(database: Database, *, worker_id: str, host: str, build: str, slots: int, seconds: float) -> None:
    with database.write() as connection:
        change = update(workers).where(workers.c.id == worker_id).values(alive_until=Now() + seconds)
        if connection.execute(change).rowcount == 0:
            connection.execute(delete(workers).where(workers.c.alive_until < Now()))
            new = insert(workers).values(id=worker_id, host=host, build=build, slots=slots)
            connection.execute(new.values(alive_until=Now() + seconds))


def leave(database: Database, *, worker_id: str) -> None:
    with database.write() as connection:
        connection.execute(delete(workers).where(workers.c.id == worker_id))


def count_alive(database: Database, *, host: str | None = None) -> int:
    query = select(func.count()).where(workers.c.alive_until >= Now())
    with database.read() as connection:
        return connection.execute(query if host is None else query.where(workers.c.host == host)).scalar_one()


def require_writable(database: Database) -> None:
    """Raise if a heartbeat could not be written. This changes nothing, and does not wait for SQLite's write lock."""
    if not database.embedded:
        with database.autocommit() as connection:
            connection.execute(delete(workers).where(false()))
    elif not os.access(str(database.url.database), os.W_OK):
        raise faults.read_only()
