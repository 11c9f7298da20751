"""Connections and transactions. A database fault is raised as an error that holds no SQL and no values."""

import functools
import os
import re
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson
import psycopg
from sqlalchemy import URL, Connection, create_engine, event, exc, func, select

from pathwise.db import faults, urls
from pathwise.db.pulse import Pulse, WatchedConnection
from pathwise.errors import InvalidInputError, TooLargeError, UnavailableError
from pathwise.settings import Settings

# A process frozen inside a transaction must not keep its locks for ever. Nothing is set for a whole session, since
# behind a pooler the next transaction may run in another.
POSTGRESQL_BEGIN = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s'"
SQLITE_BUSY_SECONDS = 60
# Alembic inspects a SQLite schema with PRAGMAs of the form `name("table")`.
QUERY = re.compile(r'[\s(]*(SELECT\b|SHOW\b|PRAGMA [\w."]+\(")', re.IGNORECASE)


class Database:
    """A pool of connections. It connects at first use; make it after any fork."""

    def __init__(self, settings: Settings) -> None:
        self.embedded = settings.embedded
        self.url = _url(settings)
        self._pulse = None if self.embedded else _pulse_of(self.url, os.getpid())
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
        if self.embedded:
            event.listen(self.engine, "connect", _configure_sqlite)
        else:
            event.listen(self.engine, "do_connect", self._connect_to_postgresql)
            self.engine.dialect.do_ping = WatchedConnection.ping  # type: ignore[method-assign, assignment]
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
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.embedded else POSTGRESQL_BEGIN)
            self._thread.transaction = connection
            try:
                yield connection
                connection.commit()
            finally:
                self._thread.transaction = None

    @contextmanager
    def write_locked(self, subject: str, *, shared: bool = False) -> Iterator[Connection]:
        """Like `write`, but holding a lock named `subject`. SQLite needs none, since it has one writer at a time."""
        lock = func.pg_advisory_xact_lock_shared if shared else func.pg_advisory_xact_lock
        with self.write() as connection:
            if not self.embedded:
                connection.execute(select(lock(zlib.crc32(subject.encode()))))
            yield connection

    def is_up(self) -> bool:
        try:
            with self.read() as connection:
                connection.execute(select(1))
        except UnavailableError:
            return False
        return True

    @property
    def frozen(self) -> bool:
        """Whether the server has been found to keep its connections open without answering."""
        return self._pulse is not None and self._pulse.stopped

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
        except faults.ReadOnlyError:
            self.close()  # these sessions may stay read-only when new ones can write again, as after a failover
            raise
        finally:
            thread.read_only = outer

    def _connect_to_postgresql(self, _dialect: object, _record: object, _: object, options: dict[str, Any]) -> Any:
        assert self._pulse is not None
        try:
            connection = self._pulse.connect(context=options["context"])
        except psycopg.ProgrammingError as error:  # an option with a wrong value
            raise faults.database_fault(error) from None
        if connection.info.encoding == "ascii":  # psycopg would give bytes for text
            connection.close()
            raise faults.wrong_encoding("SQL_ASCII")
        return connection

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
        if str(faults.state_of(getattr(error, "orig", None))).startswith(faults.PAST_A_LIMIT):
            raise TooLargeError("too_large_to_store", "That is past a limit of the database. Send less.") from None
        raise faults.database_fault(getattr(error, "orig", None)) from None
    except exc.ProgrammingError as error:
        if faults.state_of(error.orig) in faults.NOT_PERMITTED:
            raise faults.database_fault(error.orig) from None
        raise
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
    return urls.postgresql_url(settings.database_url)


@functools.cache
def _pulse_of(url: URL, _process_id: int) -> Pulse:
    """One for each process, so that all its pools learn of a freeze together."""
    return Pulse(urls.connection_options(url))


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    for pragma in ("synchronous = FULL", "foreign_keys = ON", "secure_delete = ON", "journal_size_limit = 67108864"):
        connection.execute(f"PRAGMA {pragma}")
