"""Runs an API process or a worker process. Run as a module, this is a child of the supervisor."""

import os
import pkgutil
import signal
import socket
import sys
import threading

import uvicorn

from pathwise.errors import UnavailableError
from pathwise.logs import configure_logging
from pathwise.running.protocol import CoalescingProtocol
from pathwise.settings import Settings, load_settings

BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "Unknown host"
        raise UnavailableError(
            "cannot_listen",
            f"Cannot listen on {host}:{port}: {reason}. Stop what is using it, or choose another --host or --port.",
        ) from None
    # Connections inherit this. Without it, an answer sent in two writes can wait for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def run_api(settings: Settings, listener: socket.socket) -> None:
    configure_logging(settings.log_level)
    config = uvicorn.Config(
        "service.app:create_app",
        factory=True,
        access_log=False,
        log_config=None,
        log_level="warning",
        server_header=False,
        http=CoalescingProtocol,
        ws="none",
        timeout_graceful_shutdown=settings.shutdown_grace_seconds,  # type: ignore[arg-type]
    )
    # Uvicorn raises the signal again once it has shut down, and a requested stop is no failure.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    server = uvicorn.Server(config)
    server.run(sockets=[listener])
    if not server.started:
        sys.exit(1)


def run_worker(settings: Settings) -> None:
    configure_logging(settings.log_level)
    # Resamples already run in parallel, so BLAS gets one thread. It reads these when the import below loads it.
    os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
    pkgutil.resolve_name("workers.main:run")(settings)


def _stop_with_supervisor() -> None:
    """Standard input is a pipe from the supervisor, so it ends however the supervisor does."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_supervisor, daemon=True).start()
    if sys.argv[1] == "api":
        run_api(load_settings(), socket.socket(fileno=int(sys.argv[2])))
    else:
        run_worker(load_settings())
