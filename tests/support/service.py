"""A Pathwise installation made of real processes, started by the commands that an operator uses."""

import contextlib
import os
import secrets
import sys
from pathlib import Path

import httpx

from pathwise.db.database import Database
from pathwise.db.migrating import migrate
from pathwise.settings import Settings
from tests.support.processes import Process, free_port

COMPILE_SECONDS = 900


class Service:
    """Keyword arguments are settings. Without `database_url` and `broker_url` it is embedded in `folder`."""

    def __init__(self, folder, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        defaults = {"data_dir": self.folder / "data", "api_key": secrets.token_urlsafe(24), "url": self.url}
        self.values = {"database_url": None, "broker_url": None, **defaults, **settings}
        self.settings = Settings(**self.values)
        self.key = self.values["api_key"]
        self.api = self.worker = None
        self.processes = []
        self._cleanup = contextlib.ExitStack()
        self.database = self._cleanup.enter_context(contextlib.closing(Database(self.settings)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def environment(self, **settings):
        """The environment for a `pathwise` command, with none of the caller's own PATHWISE_* settings."""
        values = self.values | settings
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PATHWISE_")}
        return inherited | {
            f"PATHWISE_{name.upper()}": str(value) for name, value in values.items() if value is not None
        }

    def run(self, *arguments, cwd=None, under=(), **settings):
        """Start `pathwise ARGUMENTS` without waiting for it. `under` is a command that runs it."""
        process = Process(
            [*under, sys.executable, "-m", "pathwise", *arguments],
            log_file=self.folder / f"{len(self.processes)}-{arguments[0]}.log",
            env=self.environment(**settings),
            cwd=cwd,
        )
        self.processes.append(process)
        self._cleanup.callback(process.kill)
        return process

    def start(self, *, worker=True):
        """Migrate, then start an API and a worker side by side."""
        migrate(self.database)
        started = self.start_worker(wait=False) if worker else None
        self.start_api()
        if started:
            self.await_worker(started)
        return self

    def start_api(self, *arguments, **settings):
        self.api = self.run("api", "--port", self.port, *arguments, **settings)
        self.api.await_ready(self.answers)
        return self.api

    def start_worker(self, *, wait=True, **settings):
        self.worker = self.run("worker", **settings | {"log_level": "info"})
        return self.await_worker(self.worker) if wait else self.worker

    def await_worker(self, worker):
        worker.await_ready(lambda: "is ready" in worker.log, COMPILE_SECONDS)
        return worker

    def answers(self):
        try:
            return httpx.get(f"{self.url}/health", trust_env=False, verify=False).is_success
        except httpx.TransportError:
            return False

    def client(self, key=None):
        """A client with that key: the admin's by default, and none for ""."""
        key = self.key if key is None else key
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        client = httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)
        return self._cleanup.enter_context(client)

    @property
    def log(self):
        return "".join(process.log for process in self.processes)
