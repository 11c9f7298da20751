"""Time and peak memory of upload and fit, through a real service, as the data grows. The data is simulated."""

import contextlib
import statistics
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import Run, benchmark
from tests.support.calls import fit, upload
from tests.support.service import Service
from tests.support.simulated import logistic_csv

REPEATS = 5
MIB = 2**20


@benchmark("scaling-rows")
def scaling_rows(run: Run) -> None:
    """Upload and 5-fold lasso at 10,000 and 100,000 rows of 100 columns."""
    _compare(run, *run.size([(10_000, 100), (100_000, 100)], tiny=[(100, 10), (1000, 10)]))


@benchmark("scaling-tall")
def scaling_tall(run: Run) -> None:
    """Upload and 5-fold lasso at 100,000 and 400,000 rows of 100 columns."""
    _compare(run, *run.size([(100_000, 100), (400_000, 100)], tiny=[(100, 10), (400, 10)]))


@benchmark("scaling-columns")
def scaling_columns(run: Run) -> None:
    """Upload and 5-fold lasso at 2,000 and 20,000 columns of 500 rows."""
    _compare(run, *run.size([(500, 2_000), (500, 20_000)], tiny=[(50, 20), (50, 200)]))


def _compare(run: Run, small: tuple[int, int], large: tuple[int, int]) -> None:
    contents = {shape: logistic_csv(*shape, np.random.default_rng(0)) for shape in (small, large)}
    trials: dict[tuple[int, int], list[dict[str, float]]] = {small: [], large: []}
    for index in range(run.size(REPEATS, tiny=1)):
        for shape, content in contents.items():  # in turns, since a machine's speed drifts
            trials[shape].append(_trial(run.scratch / f"{shape}-{index}", content))
    before, after = (_medians(run, shape, done) for shape, done in trials.items())
    growth = np.prod(large) / np.prod(small)
    for quantity in before:
        ratio = after[quantity] / before[quantity]
        run.figure(f"times the {quantity} for {growth:g} times the data", ratio, at_most=growth)


def _medians(run: Run, shape: tuple[int, int], trials: list[dict[str, float]]) -> dict[str, float]:
    medians = {quantity: statistics.median(trial[quantity] for trial in trials) for quantity in trials[0]}
    shown = (
        f"{name} {value:.2f} s" if "time" in name else f"{name} +{value / MIB:.0f} MiB"
        for name, value in medians.items()
    )
    run.note(f"{shape[0]:,} x {shape[1]:,} ({np.prod(shape) * 8 / MIB:.0f} MiB as a matrix): {', '.join(shown)}")
    return medians


def _trial(folder: Path, content: bytes) -> dict[str, float]:
    """A new service each time, since a process that has once held a large table keeps the memory."""
    with Service(folder, worker_jobs=1) as service:
        client = service.start().client()
        warm = upload(client, logistic_csv(50, 10, np.random.default_rng(1)))
        fit(client, {"dataset_id": warm["id"], "outcome": {"column": "y"}})

        dataset, upload_seconds, upload_bytes = _watch(psutil.Process(service.api.pid), lambda: upload(client, content))
        spec = {"dataset_id": dataset["id"], "outcome": {"column": "y"}, "nested": False}
        job, fit_seconds, fit_bytes = _watch(service.worker.children()[0], lambda: fit(client, spec))
        if job["status"] != "succeeded":
            raise RuntimeError(job["error"])
    return {
        "upload time": upload_seconds,
        "upload memory": upload_bytes,
        "fit time": fit_seconds,
        "fit memory": fit_bytes,
    }


def _watch(process: psutil.Process, call: Callable[[], Any]) -> tuple[Any, float, int]:
    """The call's result, its seconds, and how far the process's resident memory rose meanwhile."""
    done, sizes = threading.Event(), [process.memory_info().rss]

    def sample() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):  # the pool replaces a child after a large job
            while not done.wait(0.005):
                sizes.append(process.memory_info().rss)

    threading.Thread(target=sample).start()
    start = time.perf_counter()
    try:
        return call(), time.perf_counter() - start, max(max(sizes) - sizes[0], 1)
    finally:
        done.set()
