"""Load from wrk, for a server on the loopback interface."""

import json
import shutil
import signal
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import SkippedError

SCRIPT = """
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
wrk.body = [==[BODY]==]
function done(summary, latency)
  local e = summary.errors
  print(string.format("[%d, %d, %d, %d, %d]", summary.requests, summary.duration, latency:percentile(50),
    latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
"""


@dataclass(frozen=True)
class Load:
    requests: int
    seconds: float
    median_ms: float
    p99_ms: float

    @property
    def rate(self) -> float:
        return self.requests / self.seconds

    def __str__(self) -> str:
        return f"{self.rate:>8,.0f} a second; median {self.median_ms:.2f} ms, 99th percentile {self.p99_ms:.2f} ms"


@dataclass(frozen=True)
class Target:
    port: int
    path: str
    body: object
    key: str | None = None

    def load(self, scratch: Path, *, connections: int, seconds: int, until: Callable[[], object] | None = None) -> Load:
        """A run with any failed request is an error, since a refusal is quicker than an answer.

        It ends early when `until` returns.
        """
        script = scratch / "request.lua"
        script.write_text(SCRIPT.replace("BODY", json.dumps(self.body)))
        command = [wrk(), "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s", "-s", str(script)]
        if self.key:
            command += ["-H", f"Authorization: Bearer {self.key}"]
        url = f"http://127.0.0.1:{self.port}{self.path}"
        with subprocess.Popen([*command, url], stdout=subprocess.PIPE, text=True) as process:
            if until:
                until()
                process.send_signal(signal.SIGINT)
            report = process.communicate()[0]
        requests, microseconds, median, p99, failures = json.loads(report.splitlines()[-1])
        if failures or not requests:
            raise RuntimeError(f"Requests to {url} failed:\n{report}")
        return Load(requests, microseconds / 1e6, median / 1000, p99 / 1000)


def wrk() -> str:
    if (program := shutil.which("wrk")) is None:
        raise SkippedError("needs wrk (Debian: wrk)")
    return program
