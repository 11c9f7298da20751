"""The broker. A message only wakes a worker, so losing or repeating one does no harm."""

import logging
import sqlite3
from collections.abc import Callable
from contextlib import closing
from queue import Empty
from typing import Any

from celery import Celery
from filelock import FileLock
from kombu.exceptions import KombuError
from kombu.transport import sqlalchemy as sql_transport
from redis import RedisError
from sqlalchemy import URL
from sqlalchemy.exc import SQLAlchemyError

from pathwise.db import faults, urls
from pathwise.settings import Settings

FIT_TASK = "pathwise.fit"
QUEUE = "pathwise"
TIMEOUT_SECONDS = 1

_FAULTS = (KombuError, RedisError, SQLAlchemyError, sqlite3.Error, OSError)

log = logging.getLogger(__name__)


class EmbeddedChannel(sql_transport.Channel):  # type: ignore[misc]
    # A worker replaces this, so that it leaves messages to others while its slots are full.
    has_room: Callable[[], bool] = staticmethod(lambda: True)

    def _get(self, queue: str) -> Any:
        """Check for a message with plain SQL first. kombu's own poll takes the write lock, even when idle."""
        if not self.has_room():
            raise Empty
        driver = self.session.connection().connection.driver_connection
        try:
            if not driver.execute("SELECT 1 FROM kombu_message WHERE visible LIMIT 1").fetchall():
                raise Empty
        except sqlite3.OperationalError:
            raise Empty from None
        return super()._get(queue)


class EmbeddedTransport(sql_transport.Transport):  # type: ignore[misc]
    Channel = EmbeddedChannel
    # Given as a transport option, this would be passed on to `create_engine`.
    polling_interval = 0.02


def celery_app(settings: Settings, **redis_options: Any) -> Celery:
    """A Celery app with the settings that the API and the workers must share."""
    app = Celery("pathwise", set_as_current=False)
    if settings.broker_url is None:
        app.conf.broker_transport = f"{__name__}:EmbeddedTransport"
        url, options = URL.create("sqlite", database=str(settings.data_path("broker.db"))).render_as_string(), {}
    else:
        broker = urls.redis_broker(settings.broker_url)
        url = broker.url
        options = {"socket_connect_timeout": TIMEOUT_SECONDS, **redis_options, **broker.transport_options}
    # The read and write URLs outrank a CELERY_BROKER_URL that some other program left in the environment.
    app.conf.update(
        broker_read_url=url,
        broker_write_url=url,
        broker_transport_options=options,
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
    )
    return app


class JobQueue:
    """The sending end. No call waits long, and none raises because the broker is down."""

    def __init__(self, settings: Settings) -> None:
        self._file = settings.data_path("broker.db") if settings.broker_url is None else None
        self._app = celery_app(settings, socket_timeout=TIMEOUT_SECONDS)
        self._app.conf.broker_transport_options["max_retries"] = 0
        self._app.amqp.router  # noqa: B018  (built at first use, which the first job should not pay for)
        self._fault: str | None = None
        if self._file is None:
            self.length()  # so that the log names a wrong password or certificate at the start
        else:
            # Two processes that make the transport's tables at once would conflict.
            with FileLock(f"{self._file}.lock"):
                self._execute("PRAGMA journal_mode = WAL")
                self.length()

    def publish(self) -> bool:
        """Wake a worker's slot, for work that is committed. If that fails, a sweeper will do it as soon as it can."""
        try:
            self._app.send_task(FIT_TASK, ignore_result=True)
        except _FAULTS:
            log.warning("The broker is down, so the workers will be told of new work later.")
            return False
        return True

    def length(self) -> int | None:
        """How many messages wait, or None while the broker is down."""
        try:
            with self._app.pool.acquire(block=True) as connection:
                waiting = int(connection.default_channel.queue_declare(QUEUE).message_count)
        except _FAULTS as error:
            if (fault := faults.broker_fault(error)) != self._fault:
                log.warning("Jobs wait, since the broker cannot be used: %s.", fault)
            self._fault = fault
            return None
        self._fault = None
        return waiting

    def is_up(self) -> bool:
        return self.length() is not None

    def tidy(self) -> None:
        """Delete delivered messages, which the embedded transport would keep for ever."""
        if self._file is not None:
            self._execute("DELETE FROM kombu_message WHERE NOT visible")

    def close(self) -> None:
        self._app.close()

    def _execute(self, statement: str) -> None:
        with closing(sqlite3.connect(str(self._file), isolation_level=None)) as connection:
            connection.execute(statement)
