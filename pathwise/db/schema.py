"""The tables. A change here needs a migration, and a test compares the two."""

import os
import re
import time
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    false,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

ID = re.compile(r"[0-9a-f]{32}")
DEFAULT_PROJECT = "default"


# Drawn many at a time, since each draw is a system call that gives up the GIL. A forked process draws its own.
_random_ends: list[str] = []
os.register_at_fork(after_in_child=_random_ends.clear)


def new_id() -> str:
    """An id that sorts by age, so that it can be a list's cursor too."""
    try:
        end = _random_ends.pop()
    except IndexError:
        end, *others = os.urandom(9 * 256).hex(" ", 9).split()
        _random_ends.extend(others)
    return f"{time.time_ns() // 1000:014x}{end}"


class Timestamp(TypeDecorator[datetime]):
    """A time, kept as Unix seconds so that both databases do the same arithmetic on it."""

    impl = Double
    cache_ok = True

    def process_bind_param(self, value: datetime | float | None, dialect: Dialect) -> float | None:
        return value.timestamp() if isinstance(value, datetime) else value

    def process_result_value(self, value: float | None, dialect: Dialect) -> datetime | None:
        return None if value is None else datetime.fromtimestamp(value, UTC)


class Now(FunctionElement[float]):
    """The database's clock. Leases use it, since the clocks of two workers may disagree."""

    type = Double()
    inherit_cache = True


@compiles(Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', clock_timestamp())"


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


def project_column() -> Column[str]:
    return Column("project", Text, nullable=False, server_default=DEFAULT_PROJECT)


metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

datasets = Table(
    "datasets",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("name", Text, nullable=False),
    Column("sha256", String(64), nullable=False),
    Column("rows", Integer, nullable=False),
    Column("width", Integer, nullable=False),
    Column("created_at", Timestamp, nullable=False),
    Column("description", JSON, nullable=False),
    project_column(),
)

# A dataset's Parquet and a job's results, in pieces, since both databases cap one value near 1 GB.
chunks = Table(
    "chunks",
    metadata,
    Column("owner_id", String(32), primary_key=True),
    Column("kind", String(16), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# Jobs and models outlive their dataset, so `dataset_id` is no foreign key.
jobs = Table(
    "jobs",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("dataset_id", String(32), nullable=False),
    Column("name", Text, nullable=False),
    Column("key_id", Text, nullable=False),
    Column("idempotency_hash", String(64)),
    Column("request_hash", String(64), nullable=False),
    Column("status", String(16), nullable=False),
    Column("progress", Double, nullable=False),
    Column("stage", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("attempt_id", String(32)),
    Column("worker_id", String(32)),
    Column("lease_until", Timestamp),
    Column("published_at", Timestamp),  # only release 0.1.0 wrote it, and a migration keeps every value
    Column("model_id", String(32)),
    Column("error", JSON(none_as_null=True)),
    Column("created_at", Timestamp, nullable=False),
    Column("started_at", Timestamp),
    Column("finished_at", Timestamp),
    Column("spec", JSON, nullable=False),
    project_column(),
    Column("served_at", Timestamp),  # when a worker last took it, or some of its parts
    Column("build", String(32)),  # set when it is split
    Column("parts_left", Integer, nullable=False, server_default="0"),
    Column("worked_seconds", Double, nullable=False, server_default="0"),
    UniqueConstraint("key_id", "idempotency_hash"),
    Index(None, "status"),
    Index(None, "key_id", "served_at"),
)

# A part waits while it has no run, and is done once it has a result.
parts = Table(
    "parts",
    metadata,
    Column("job_id", String(32), primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("stage", Text, nullable=False),
    Column("share", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("run_id", String(32)),
    Column("result", LargeBinary),
    Index(None, "job_id", "run_id", "number"),
)

# The lease on the parts that one slot is running.
runs = Table(
    "runs",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("job_id", String(32), nullable=False),
    Column("worker_id", String(32), nullable=False),
    Column("lease_until", Timestamp, nullable=False),
)

models = Table(
    "models",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("name", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("job_id", String(32), ForeignKey("jobs.id"), unique=True),
    Column("dataset_id", String(32)),
    Column("family", Text, nullable=False),
    Column("method", Text, nullable=False),
    Column("converged", Boolean, nullable=False),
    Column("created_at", Timestamp, nullable=False),
    Column("document", Text, nullable=False),
    project_column(),
    Column("headline", Text),
    Column("performance", JSON),
    Column("origin", Text, nullable=False, server_default="job"),
    Column("had_alias", Boolean, nullable=False, server_default=false()),
    Column("retired_at", Timestamp),
    UniqueConstraint("name", "version"),
)

aliases = Table(
    "aliases",
    metadata,
    Column("name", Text, primary_key=True),
    Column("alias", Text, primary_key=True),
    Column("model_id", String(32), ForeignKey("models.id"), nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("host", Text, nullable=False),
    Column("alive_until", Timestamp, nullable=False),
    Column("build", String(32)),
    Column("slots", Integer),
)
