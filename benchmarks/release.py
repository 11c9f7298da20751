"""Pathwise beside its own release 0.1.0, which is taken from the git history."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import polars as pl

from benchmarks.environments import release_python
from benchmarks.fusion import Fit, Fused
from benchmarks.harness import Run, SkippedError, Timing, benchmark
from benchmarks.resampling import as_parquet, prepared, time_two_threads
from benchmarks.rivals import SCRIPTS
from pathwise.tables.limits import ReadLimits
from pathwise.tables.reading import read_table
from pathwise.tables.reading.features import attach_features

RELEASE = "release 0.1.0"
SMALL_GRID = {"n_lambda": 2, "n_lambda_fusion": 2}
TURNS = 2


def release(run: Run) -> tuple[str, dict[str, str]] | None:
    """Its interpreter and environment, unless it is not wanted or cannot be had."""
    try:
        return release_python() if run.peers else None
    except SkippedError as reason:
        run.note(f"{RELEASE:<28}skipped: {reason}")
        return None


def race_grid(run: Run, method: Fused) -> None:
    fit = Fit.of(run, method)
    placed = [(f"x{j}", group, j) for group, chain in enumerate(fit.chains) for j in chain.tolist()]
    table, features = run.scratch / "table.parquet", run.scratch / "features.csv"
    table.write_bytes(as_parquet(fit.problem))
    pl.DataFrame(placed, schema=["feature", "group", "position"], orient="row").write_csv(features)
    placed_table = attach_features(read_table(table), features, ReadLimits())

    def ours(fields: dict[str, Any]) -> list[float]:
        job, start = prepared(placed_table, **fields), time.perf_counter()
        result = job(1)
        return [time.perf_counter() - start, len(result.cv.lambdas), result.path.kkt_residuals.max()]

    sides: dict[str, Callable[[dict[str, Any]], list[float]]] = {"pathwise": ours}
    if found := release(run):
        sides[RELEASE] = lambda fields: _answer(run, *found, "release_job.py", json.dumps([warm_up, fields]))
    warm_up = {"outcome": {"column": "y"}, "method": method, "tuning": {"scheme": "loo"}, "penalty": SMALL_GRID}
    whole = warm_up | {"penalty": run.size({}, tiny=SMALL_GRID)}
    ours(warm_up)
    turns = [[side(whole) for side in sides.values()] for _ in range(run.size(TURNS, tiny=1))]
    timings = []
    for side, answers in zip(sides, zip(*turns, strict=True), strict=True):
        _, points, residual = answers[-1]
        remark = f"{points * len(fit.problem.X):,} fits; its own KKT residual on the path {residual:.1e}"
        timings.append(run.show(Timing(side, [answer[0] for answer in answers]), remark))
    if found:
        run.faster(timings[0], timings[1], target=2)
    time_two_threads(run, prepared(placed_table, **whole), timings[0])


@benchmark("loo-fused-l2")
def loo_fused_l2(run: Run) -> None:
    """The L2 fused lasso's default grid on bladder_acgh.csv by exact leave-one-out, in turns with the release."""
    race_grid(run, "l2_fused_lasso")


@benchmark("loo-fused-l1")
def loo_fused_l1(run: Run) -> None:
    """The L1 fused lasso's default grid on bladder_acgh.csv by exact leave-one-out, in turns with the release."""
    race_grid(run, "l1_fused_lasso")


@benchmark("first-start")
def first_start(run: Run) -> None:
    """From `pathwise serve` to the first WDBC model, with an empty data folder and no compiled kernel."""

    def start(side: str, python: str, environment: dict[str, str]) -> Timing:
        kernels = {} if run.tiny else {"NUMBA_CACHE_DIR": str(run.scratch / f"kernels of {side}")}
        [seconds] = _answer(run, python, environment | kernels, "first_model.py", str(run.scratch / side))
        return run.show(Timing(side, [seconds]))

    ours = start("pathwise", sys.executable, dict(os.environ))
    if found := release(run):
        run.faster(ours, start(RELEASE, *found), target=2.5)


@benchmark("later-start")
def later_start(run: Run) -> None:
    """As first-start, but with the kernels compiled."""

    def start(folder: str) -> list[float]:
        return _answer(run, sys.executable, dict(os.environ), "first_model.py", str(run.scratch / folder))

    start("warm-up")
    run.figure("seconds to the first model", run.show(Timing("pathwise", start("timed"))).seconds)


def _answer(run: Run, python: str, environment: dict[str, str], script: str, argument: str) -> list[float]:
    command = [python, "-P", str(SCRIPTS / script), argument]
    output = subprocess.run(command, env=environment, cwd=run.scratch, stdout=subprocess.PIPE, check=True).stdout
    return list(json.loads(output.splitlines()[-1]))
