"""What `pathwise serve`, `api`, `worker`, `migrate` and `key` do."""

import contextlib
import os
import socket
import tempfile
import threading
from collections.abc import Iterator
from http.client import HTTPConnection, HTTPException

from pathwise.db import migrating, sessions, urls, workers
from pathwise.db.database import Database
from pathwise.errors import InvalidInputError, UnavailableError
from pathwise.logs import configure_logging
from pathwise.running.processes import listen, run_api, run_worker
from pathwise.running.supervisor import supervise
from pathwise.settings import Settings


def serve(settings: Settings, *, host: str, port: int) -> None:
    configure_logging(settings.log_level)
    with listen(host, port) as listener:
        admin_key(settings)
        migrate(settings)
        threading.Thread(target=_print_sign_in_link, args=(settings, listener), daemon=True).start()
        supervise([listener, None], grace_seconds=settings.shutdown_grace_seconds)


def api(settings: Settings, *, host: str, port: int, processes: int) -> None:
    configure_logging(settings.log_level)
    admin_key(settings)
    _require_current(settings)
    with listen(host, port) as listener:
        if processes == 1:
            run_api(settings, listener)
            return
        # The processes add up their metrics through files in this folder.
        with tempfile.TemporaryDirectory(prefix="pathwise-metrics-") as folder:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
            supervise([listener] * processes, grace_seconds=settings.shutdown_grace_seconds)


def worker(settings: Settings) -> None:
    configure_logging(settings.log_level)
    _require_current(settings)
    run_worker(settings)


def check_worker(settings: Settings) -> None:
    with _open(settings) as database:
        migrating.require_current(database)
        if not workers.count_alive(database, host=socket.gethostname()):
            raise UnavailableError("no_worker", "No worker on this host is alive. Start one with `pathwise worker`.")


def migrate(settings: Settings) -> bool:
    with _open(settings) as database:
        return migrating.migrate(database)


def admin_key(settings: Settings) -> str:
    with _usable_folder(settings):
        key = settings.admin_key(create=True)
    if key is None:
        raise InvalidInputError(
            "invalid_setting",
            "PATHWISE_API_KEY must be set with PostgreSQL. Make a key with `openssl rand -hex 32`.",
        )
    return key


def sign_in_link(settings: Settings, *, url: str) -> str:
    with _open(settings) as database:
        migrating.require_current(database)
        return f"{url.rstrip('/')}/ui/sign-in#{sessions.create_link(database, key=admin_key(settings))}"


def _require_current(settings: Settings) -> None:
    with _open(settings) as database:
        migrating.require_current(database)


@contextlib.contextmanager
def _open(settings: Settings) -> Iterator[Database]:
    if settings.broker_url is not None:
        urls.redis_broker(settings.broker_url)  # refused here, and not by a child that is started again and again
    with _usable_folder(settings), contextlib.closing(Database(settings)) as database:
        yield database


@contextlib.contextmanager
def _usable_folder(settings: Settings) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidInputError(
            "invalid_setting",
            f"Cannot use the data folder {settings.data_dir}: {error.strerror}. Set PATHWISE_DATA_DIR to another.",
        ) from None


def _print_sign_in_link(settings: Settings, listener: socket.socket) -> None:
    """Print the address and a sign-in link once the API answers. The socket listens, so the request just waits."""
    bound, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bound, bound)
    try:
        with contextlib.closing(HTTPConnection(host, port)) as connection:
            connection.request("GET", "/health")
            connection.getresponse()
    except (OSError, HTTPException):
        return
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    print(
        f"\nPathwise is running at {url}, with its API docs at {url}/docs. Ctrl-C stops it.\n\n"
        f"  Sign in: {sign_in_link(settings, url=url)}\n\n"
        "The link works once. After that, sign in with the key that `pathwise key` prints.\n",
        flush=True,
    )
