"""An embedded service that lasts as long as a `with` block."""

import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from pathwise.client.api import Client
from pathwise.errors import UnavailableError

# Settings that would put the demo's models into a production installation.
NOT_EMBEDDED = ("PATHWISE_DATABASE_URL", "PATHWISE_BROKER_URL")


@contextmanager
def embedded_service(data_dir: Path) -> Iterator[Client]:
    """Run `pathwise serve` on a free port, and yield its client once a worker is ready."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    url, key = f"http://127.0.0.1:{port}", secrets.token_urlsafe(32)
    command = [sys.executable, "-P", "-m", "pathwise", "serve", "--port", str(port), "--data-dir", str(data_dir)]
    environment = {name: value for name, value in os.environ.items() if name.upper() not in NOT_EMBEDDED}
    environment["PATHWISE_API_KEY"] = key
    with (
        tempfile.TemporaryFile("a+") as log,
        subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process,
    ):
        try:
            if not _becomes_ready(process, url):
                log.seek(0)
                print(*log.readlines()[-20:], sep="", file=sys.stderr)
                raise UnavailableError("cannot_start", "The service did not start. The end of its log is above.")
            with Client(url, key) as client:
                yield client
        finally:
            process.terminate()


def _becomes_ready(process: "subprocess.Popen[bytes]", url: str) -> bool:
    with httpx.Client(trust_env=False) as http:
        while process.poll() is None:
            with suppress(httpx.TransportError):
                if http.get(f"{url}/ready").json().get("workers"):
                    return True
            time.sleep(0.1)
    return False
