"""Servers of our own, on free loopback ports. A server that is not installed is an error."""

import contextlib
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import redis

from tests.support.processes import Process, free_port, signal_each


def program(name):
    # Debian keeps PostgreSQL's server programs off the PATH.
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    found = installed[-1] if installed else shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if found is None:
        raise RuntimeError(f"{name} is not installed. .ci/run lists the Debian packages.")
    return str(found)


class Server:
    addresses = ("127.0.0.1",)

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

    def unprivileged(self):
        """The options of a process that refuses to run as root."""
        if os.geteuid() != 0:
            return {"cwd": self.folder}
        nobody = pwd.getpwnam("nobody")
        os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        return {"cwd": self.folder, "user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def answers(self):
        with socket.socket() as caller:
            return caller.connect_ex(("127.0.0.1", self.port)) == 0

    @contextlib.contextmanager
    def frozen(self):
        """Every process of the server stands still, with its sockets open."""
        self.process.signal_group(signal.SIGSTOP)
        children = self.process.children()  # PostgreSQL's leave the group
        try:
            signal_each(children, signal.SIGSTOP)
            yield
        finally:
            signal_each(children, signal.SIGCONT)
            self.process.signal_group(signal.SIGCONT)


class Postgres(Server):
    stop_signal = signal.SIGINT  # "fast" shutdown, which cuts the clients off

    def __init__(self, *initdb_options):
        super().__init__()
        self.initdb_options = initdb_options
        self.options = self.unprivileged()

    def prepare(self):
        command = [program("initdb"), "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run([*command, *self.initdb_options], check=True, capture_output=True, **self.options)

    def launch(self):
        command = [program("postgres"), "-D", "data", "-h", ",".join(self.addresses), "-p", self.port, "-k", ""]
        return Process(command, log_file=self.folder / "log", **self.options)

    def url(self, name="postgres"):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def answers(self):
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True

    def new_url(self, options=""):
        """The URL of a new, empty database."""
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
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


class PgBouncer(Server):
    """In transaction mode. It hands out its sessions in turn, so that state left in one is soon missed or met."""

    stop_signal = signal.SIGTERM

    def __init__(self, postgres):
        super().__init__()
        self.postgres = postgres

    def launch(self):
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.postgres.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\nserver_round_robin = 1\ndefault_pool_size = 10\nmax_client_conn = 500\n"
            # The sessions of finished tests must not use up PostgreSQL's connections.
            "server_idle_timeout = 2\nserver_login_retry = 1\n"
        )
        return Process([program("pgbouncer"), "pgbouncer.ini"], log_file=self.folder / "log", **self.unprivileged())

    def new_url(self):
        return self.postgres.new_url().replace(f":{self.postgres.port}/", f":{self.port}/")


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
            [*command, "--bind", *self.addresses, "--port", self.port], log_file=self.folder / "log", cwd=self.folder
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


class TlsRedis(Server):
    """It speaks only TLS, with the given certificate and key."""

    stop_signal = signal.SIGTERM

    def __init__(self, certificate, key):
        super().__init__()
        self.tls = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]

    def launch(self):
        command = [program("redis-server"), "--save", "", "--bind", "127.0.0.1", "--port", 0, "--tls-port", self.port]
        return Process([*command, *self.tls], log_file=self.folder / "log", cwd=self.folder)


class Nginx(Server):
    """`locations` is the inside of its one `server` block."""

    stop_signal = signal.SIGTERM

    def __init__(self, locations):
        super().__init__()
        self.locations = locations
        self.url = f"http://127.0.0.1:{self.port}"

    def launch(self):
        folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}\n"
            f"http {{ access_log access.log; {folders} server {{ listen 127.0.0.1:{self.port};\n{self.locations}}} }}"
        )
        command = [program("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]
        return Process(command, log_file=self.folder / "log")
