"""Big simulated tables, put to an API whose memory is capped."""

import gzip
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks.harness import Run, benchmark
from benchmarks.serving import wdbc_served
from tests.support.calls import fit, upload
from tests.support.service import Service

CAP = 4 * 2**30
PROBES = 450_000


@benchmark("big-tables")
def big_tables(run: Run) -> None:
    """Single predictions while an API under a 4 GiB cap refuses, reads and summarises big tables."""
    rows = run.size(1_010_000, tiny=1000)
    bomb = run.scratch / "cells.csv.gz"
    bomb.write_bytes(gzip.compress((b"0," * 99 + b"1\n") * rows, 1))
    probes = methylation(run.scratch / "methylation.csv", run.size(PROBES, tiny=9000), run.size(100, tiny=10))
    with wdbc_served(run) as (service, _, _, single):
        api, admin = cap(service), unhurried_client(service)
        single.load(run.scratch, connections=1, seconds=1)
        idle = single.load(run.scratch, connections=1, seconds=run.size(5, tiny=1))
        run.note(f"{'idle':<28}{idle}")

        def beside_predictions(name: str, work: Callable[[], Any]) -> Any:
            with ThreadPoolExecutor(2) as pool:
                done = pool.submit(work)
                peak = pool.submit(peak_memory, api, done)
                load = single.load(run.scratch, connections=1, seconds=3600, until=partial(after_a_second, done))
            run.note(f"{name:<28}{load}  ({load.seconds:.1f} s; {peak.result() / 2**30:.2f} GiB with its children)")
            run.figure(f"times the idle 99th percentile, during {name}", load.p99_ms / idle.p99_ms, at_most=5)
            return done.result()

        refused = beside_predictions(f"{rows // 10**4} million cells", lambda: send(admin, "/datasets", bomb))
        assert run.tiny or refused.json()["code"] == "too_many_cells", refused.text
        size = f"{probes.stat().st_size / 1e6:.0f} MB of methylation"
        read = beside_predictions(size, lambda: send(admin, "/datasets?transpose=true", probes))
        assert read.status_code == 201, read.text
        summary = f"{read.headers['location']}/summary"
        waits = beside_predictions("four summaries", lambda: summaries(admin, summary))
        run.figure("seconds for a one-row file beside them", waits)


@benchmark("big-jobs")
def big_jobs(run: Run) -> None:
    """The default job on 1,000,001 x 2, and a ridge on 450,000 probes with bootstraps, exported and imported."""
    rng, rows = np.random.default_rng(0), run.size(1_000_001, tiny=100)
    x = rng.normal(size=rows).round(3)
    tall = "x,y\n" + "".join(map("{},{:d}\n".format, x.tolist(), (x + rng.logistic(size=rows) > 0).tolist()))
    probes = methylation(run.scratch / "methylation.csv", run.size(PROBES, tiny=100), 20)
    with Service(run.scratch / "pathwise") as service:
        admin = unhurried_client(service.start())
        cap(service)

        def run_job(name: str, **spec: Any) -> None:
            job = fit(admin, {"name": name, **spec})
            assert job["status"] == "succeeded", job["error"]
            run.figure(f"seconds to fit the {name} table", job["timing"]["fit_seconds"])

        run_job("tall", dataset_id=upload(admin, tall)["id"], outcome={"column": "y"})
        wide = send(admin, "/datasets?transpose=true", probes).raise_for_status().json()["id"]
        ridge = {"method": "ridge", "penalty": {"lambda": 1}, "validation": {"bootstraps": run.size(20, tiny=2)}}
        run_job("wide", dataset_id=wide, outcome={"column": "cg00000000"}, **ridge)
        (exported := run.scratch / "ridge.json").write_bytes(admin.get("/models/wide/export").content)
        imported = send(admin, "/models/import?name=copy", exported).raise_for_status()
        run.figure(f"seconds to import {exported.stat().st_size / 1e6:.0f} MB", imported.elapsed.total_seconds())


def methylation(file: Path, probes: int, samples: int) -> Path:
    """Beta values with four decimals, and a probe in each row."""
    rng = np.random.default_rng(0)
    with file.open("wb") as out:
        out.write(",".join(["probe", *(f"S{number}" for number in range(samples))]).encode() + b"\n")
        for start in range(0, probes, 10_000):
            cells = rng.integers(ord("0"), ord("9") + 1, (min(10_000, probes - start), samples, 7), np.uint8)
            cells[..., :3] = list(b",0.")
            out.writelines(b"cg%08d%s\n" % (start + place, row.tobytes()) for place, row in enumerate(cells))
    return file


def cap(service: Service) -> psutil.Process:
    """As `ulimit -v` does. Children inherit it."""
    api = psutil.Process(service.api.pid)
    api.rlimit(psutil.RLIMIT_AS, (CAP, CAP))
    return api


def unhurried_client(service: Service) -> httpx.Client:
    client: httpx.Client = service.client()
    client.timeout = httpx.Timeout(900)
    return client


def send(client: httpx.Client, path: str, file: Path) -> httpx.Response:
    with file.open("rb") as content:
        return client.post(path, content=content)


def summaries(client: httpx.Client, path: str) -> float:
    """Ask for the whole summary and three pages at once, and return how long a one-row file takes meanwhile."""

    def read(query: str) -> None:
        with client.stream("GET", path + query) as answer:
            sum(map(len, answer.raise_for_status().iter_raw()))

    with ThreadPoolExecutor(4) as pool:
        asked = [pool.submit(read, query) for query in ["", *["?limit=1000"] * 3]]
        time.sleep(1)
        small = client.post("/datasets", content=b"x,y\n1,2\n").raise_for_status()
    for each in asked:
        each.result()
    return small.elapsed.total_seconds()


def after_a_second(done: Future[Any]) -> None:
    time.sleep(1)
    wait([done])


def peak_memory(api: psutil.Process, done: Future[Any]) -> int:
    peak = 0
    while wait([done], timeout=0.25).not_done:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [api, *api.children(recursive=True)]))
    return peak
