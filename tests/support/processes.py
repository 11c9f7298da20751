"""Real processes for tests and scripts. Each is ended by its own id, and only by whoever started it."""

import contextlib
import os
import signal
import socket
import subprocess
import time

import psutil

PATIENCE_SECONDS = 120


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(check, seconds=PATIENCE_SECONDS, every=0.03):
    """Call `check` until it gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        if time.monotonic() > deadline:
            raise AssertionError(f"Still not true after {seconds} s: {check}")
        time.sleep(every)
    return result


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def signal_each(processes, number):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, *, log_file, **options):
        self.log_file = log_file
        with log_file.open("ab") as log:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )
        self.pid = self.popen.pid

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def children(self, recursive=False):
        return [child for child in psutil.Process(self.pid).children(recursive) if is_alive(child)]

    def await_ready(self, check, seconds=PATIENCE_SECONDS):
        def ready():
            assert self.running, f"{self.popen.args} ended with code {self.popen.returncode}:\n{self.log[-4000:]}"
            return check()

        return eventually(ready, seconds)

    def wait(self):
        return self.popen.wait(PATIENCE_SECONDS)

    def signal_group(self, number):
        if self.running:
            os.killpg(self.pid, number)

    def kill(self):
        """kill -9 of the process and everything that it started."""
        if self.running:
            family = self.children(recursive=True)
            self.signal_group(signal.SIGKILL)
            signal_each(family, signal.SIGKILL)
        self.wait()

    def stop(self, number=signal.SIGTERM):
        """Signal the process alone, and return its exit code."""
        self.popen.send_signal(number)
        try:
            return self.popen.wait(30)
        finally:
            self.kill()
