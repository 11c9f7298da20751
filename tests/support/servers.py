"""A PostgreSQL and a Redis of our own, on free loopback ports. A server that is not installed is an error."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import redis

from tests.support.processes import Process, free_port


def program(name):
    # Debian keeps PostgreSQL's server programs off the PATH.
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    found = installed[-1] if installed else shutil.which(name)
    if found is None:
        raise RuntimeError(f"{name} is not installed. On Debian: apt-get install postgresql redis-server")
    return str(found)


class Server:
    def __init__(self):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="pathwise-server-"))
        self.process = None

    def __enter__(self):
        try:
            self.prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def prepare(self):
        pass

    def start(self):
        if self.process is None or not self.process.running:
            self.process = self.launch()
            self.process.await_ready(self.answers)

    def stop(self):
        if self.process is not None:
            self.process.stop(self.stop_signal)


class Postgres(Server):
    stop_signal = signal.SIGINT  # "fast" shutdown, which cuts the clients off

    def __init__(self, *initdb_options):
        super().__init__()
        self.initdb_options = initdb_options
        self.options = {"cwd": self.folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self.options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def prepare(self):
        command = [program("initdb"), "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run([*command, *self.initdb_options], check=True, capture_output=True, **self.options)

    def launch(self):
        command = [program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", self.port, "-k", ""]
        return Process(command, log_file=self.folder / "log", **self.options)

    def url(self, name="postgres"):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def answers(self):
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True

    def new_url(self):
        """The URL of a new, empty database."""
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def add_account(self, user, password, database):
        """A database whose owner needs a password, as in production."""
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE ROLE {user} LOGIN PASSWORD '{password}'")
            connection.execute(f"CREATE DATABASE {database} OWNER {user}")
        rules = self.folder / "data" / "pg_hba.conf"
        rules.write_text(f"host all {user} 127.0.0.1/32 scram-sha-256\n{rules.read_text()}")
        self.stop()
        self.start()


class Redis(Server):
    """It keeps nothing on disk, so a restart loses every message."""

    stop_signal = signal.SIGTERM
    databases = 1000

    def __init__(self, *options):
        super().__init__()
        self.options = options
        self.used = 0

    def launch(self):
        command = [program("redis-server"), "--save", "", "--databases", self.databases, *self.options]
        return Process(
            [*command, "--bind", "127.0.0.1", "--port", self.port], log_file=self.folder / "log", cwd=self.folder
        )

    def answers(self):
        try:
            with redis.Redis.from_url(f"redis://127.0.0.1:{self.port}") as client:
                return client.ping()
        except redis.AuthenticationError:
            return True
        except redis.RedisError:
            return False

    def new_url(self):
        """The URL of a database number that nobody has used."""
        self.used += 1
        return f"redis://127.0.0.1:{self.port}/{self.used}"
