"""Connections and transactions. A database fault is raised as an error that holds no SQL and no values."""

import re
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson
from sqlalchemy import URL, Connection, create_engine, event, exc, func, make_url, select

from pathwise.errors import InvalidInputError, PathwiseError, UnavailableError
from pathwise.settings import Settings

# Without these, a lost network connection would hang a request for as long as TCP keeps trying.
POSTGRESQL_TIMEOUTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": "10000",
}
# A failed connection has no error code, and its text names hosts and users, so only these phrases are passed on.
CONNECTION_FAULTS = ("password authentication failed", "no password supplied", "does not exist", "too many clients")
POSTGRESQL_DISK_FULL = "53100"
SQLITE_BUSY_SECONDS = 60
# Alembic inspects a SQLite schema with PRAGMAs of the form `name("table")`.
QUERY = re.compile(r'[\s(]*(SELECT\b|SHOW\b|PRAGMA [\w."]+\(")', re.IGNORECASE)


class Database:
    """A pool of connections. It connects at first use; make it after any fork."""

    def __init__(self, settings: Settings) -> None:
        self.embedded = settings.embedded
        self.url = _url(settings)
        # Autocommit spares a read its BEGIN and ROLLBACK; `write` opens its own transaction.
        self.engine = create_engine(
            self.url,
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
            pool_pre_ping=not self.embedded,
            pool_use_lifo=True,
            max_overflow=15,
            json_serializer=lambda value: orjson.dumps(value).decode(),
            json_deserializer=orjson.loads,
            connect_args={"timeout": SQLITE_BUSY_SECONDS} if self.embedded else {},
        )
        event.listen(self.engine, "connect", _configure_sqlite if self.embedded else _configure_postgresql)
        event.listen(self.engine, "before_cursor_execute", self._refuse_write_in_read)
        self._thread = _ThreadState()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection for queries. A statement that could write raises, and is not run."""
        with self._connect(read_only=True) as connection:
            yield connection

    @contextmanager
    def autocommit(self) -> Iterator[Connection]:
        """A connection on which each statement commits by itself.

        For a change of one statement: unlike `write`, it holds no lock while Python runs, so a frozen process
        blocks no other.
        """
        with self._connect(read_only=False) as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that commits when the block ends. This thread's calls inside the block join it."""
        with self._connect(read_only=False) as connection:
            if self._thread.transaction is not None:
                yield connection
                return
            # SQLite cannot wait for its write lock once a transaction has read, so take it first.
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.embedded else "BEGIN")
            self._thread.transaction = connection
            try:
                yield connection
                connection.commit()
            finally:
                self._thread.transaction = None

    @contextmanager
    def write_locked(self, subject: str) -> Iterator[Connection]:
        """Like `write`, but holding a lock named `subject`. SQLite needs none, since it has one writer at a time."""
        with self.write() as connection:
            if not self.embedded:
                connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(subject.encode()))))
            yield connection

    def is_up(self) -> bool:
        try:
            with self.read() as connection:
                connection.execute(select(1))
        except UnavailableError:
            return False
        return True

    def close(self) -> None:
        """Close the idle connections. The next use opens new ones."""
        self.engine.dispose()

    @contextmanager
    def _connect(self, *, read_only: bool) -> Iterator[Connection]:
        """This thread's open transaction, if it has one, or else a connection from the pool."""
        thread = self._thread
        outer, thread.read_only = thread.read_only, read_only
        try:
            if thread.transaction is not None:
                yield thread.transaction
            else:
                with _safe_errors(), self.engine.connect() as connection:
                    yield connection
        finally:
            thread.read_only = outer

    def _refuse_write_in_read(self, _connection: Connection, _cursor: object, statement: str, *_: object) -> None:
        if self._thread.read_only and not QUERY.match(statement):
            raise RuntimeError("Database.read() runs only queries. Use write() or autocommit() for a change.")


class _ThreadState(threading.local):
    transaction: Connection | None = None
    read_only = False


@contextmanager
def _safe_errors() -> Iterator[None]:
    """Replace the driver's errors, whose text can hold SQL and values."""
    try:
        yield
    except (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError) as error:
        raise _unavailable(getattr(error, "orig", None)) from None
    except (exc.DataError, UnicodeEncodeError, OverflowError):
        raise InvalidInputError(
            "invalid_request", "A name or number cannot be stored. Remove control characters, or use a smaller one."
        ) from None


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        file = settings.data_path("pathwise.db")
        if not file.exists():
            file.touch(mode=0o600)
        return URL.create("sqlite", database=str(file))
    try:
        url = make_url(settings.database_url)
    except (exc.ArgumentError, ValueError):
        raise InvalidInputError(
            "invalid_setting", "PATHWISE_DATABASE_URL must look like postgresql://user:password@host:5432/database."
        ) from None
    return url.set(query={**POSTGRESQL_TIMEOUTS, **url.query})


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    for pragma in ("synchronous = FULL", "foreign_keys = ON", "secure_delete = ON", "journal_size_limit = 67108864"):
        connection.execute(f"PRAGMA {pragma}")


def _configure_postgresql(connection: Any, _: object) -> None:
    # A process frozen inside a transaction must not keep its locks for ever.
    connection.execute("SET idle_in_transaction_session_timeout = '30s'")


def _unavailable(cause: BaseException | None) -> PathwiseError:
    state = getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None)
    if state in (POSTGRESQL_DISK_FULL, "SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE"):
        return UnavailableError(
            "storage_full", "The database's disk is full, so nothing was stored. Free some space and try again."
        )
    reason = state or next((known for known in CONNECTION_FAULTS if known in str(cause)), "no connection")
    return UnavailableError(
        "database_unavailable",
        f"The database is not available ({reason}). Check that it is running and set up right, then try again.",
    )
