"""Deriving a dataset, beside uploading the same table. Each side ends with the bytes that are stored."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Run, SkippedError, Timing, benchmark
from benchmarks.memory import PROCESS, resident
from pathwise.tables.deriving import derive, parse_steps
from pathwise.tables.limits import ReadLimits
from pathwise.tables.parquet import from_parquet, to_parquet
from pathwise.tables.quality import with_quality_warnings
from pathwise.tables.reading import read_table
from pathwise.tables.table import Source, Table

STEPS = [
    {"distinct": {}},
    {"missing": {"column": "smoke", "values": [99]}},
    {"keep": {"column": "age", "min": 18}},
    {"fill_down": {"columns": ["arm"], "within": "id"}},
    {"coalesce": {"name": "days", "columns": ["death_days", "contact_days"]}},
    {"duration": {"name": "follow_up", "from": "diagnosed", "to": "last_seen"}},
    {"recode": {"column": "grade", "values": {"1": "1-2", "2": "1-2"}}},
    {"split": {"column": "BP", "separator": "/", "names": ["systolic", "diastolic"]}},
    {"rename": {"x0": "marker"}},
    {"trim": {"column": "id", "prefix": "P"}},
]


def simulate(rows: int, file: Path) -> None:
    """30 columns, with four rows for each patient."""
    random, row = np.random.default_rng(0), np.arange(rows)
    diagnosed = np.datetime64("2005-01-01") + random.integers(5000, size=rows)
    days, died = random.integers(1, 3000, rows), random.random(rows) < 0.3
    pressures = random.integers((90, 50), (180, 110), (rows, 2)).tolist()
    columns = {
        "id": [f"P{number // 4:06}" for number in range(rows)],
        "age": random.integers(10, 90, rows),
        "smoke": random.choice([0, 1, 99], rows),
        "arm": np.where(row % 4, "", random.choice(["A", "B"], rows)),
        "grade": random.integers(1, 5, rows),
        "BP": [f"{high}/{low}" for high, low in pressures],
        "diagnosed": diagnosed,
        "last_seen": diagnosed + days,
        "death_days": np.where(died, days, np.nan),
        "contact_days": np.where(died, np.nan, days),
    }
    measured = {f"x{j}": random.normal(size=rows).round(4) for j in range(20)}
    pl.DataFrame(columns | measured).fill_nan(None).write_csv(file)


def no_other(_: str) -> Source:
    raise LookupError("these steps stack nothing")


def derived(stored: Path) -> Table:
    return derive(Source("id", "table", from_parquet(stored.read_bytes())), parse_steps(STEPS), no_other, ReadLimits())


def cost(make: Callable[[Path], Table], source: Path, target: Path) -> tuple[float, int]:
    """Seconds, and peak memory beyond the idle process. Runs in a new process, which has nothing freed to reuse."""
    (PROCESS / "clear_refs").write_text("5")
    idle, start = resident("VmRSS"), time.perf_counter()
    table = with_quality_warnings(make(source))
    table.describe()
    stored = to_parquet(table)
    spent = time.perf_counter() - start, resident("VmHWM") - idle
    target.write_bytes(stored)
    return spent


@benchmark("derive")
def derive_beside_upload(run: Run) -> None:
    """Ten steps on a simulated 1,000,000 x 30 table, beside its upload."""
    if not (PROCESS / "clear_refs").exists():
        raise SkippedError("needs Linux's /proc")
    file, stored, result = (run.scratch / name for name in ("table.csv", "stored", "derived"))
    simulate(run.size(1_000_000, tiny=200), file)
    sides = {"upload": (read_table, file, stored), "derive": (derived, stored, result)}
    costs: dict[str, list[tuple[float, int]]] = {side: [] for side in sides}
    for _ in range(run.size(3, tiny=1)):
        for side, arguments in sides.items():
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                costs[side].append(process.submit(cost, *arguments).result())
    peaks = {side: max(peak for _, peak in runs) for side, runs in costs.items()}
    upload, ours = (
        run.show(Timing(side, [seconds for seconds, _ in runs]), f"peak {peaks[side] / 1e6:.0f} MB")
        for side, runs in costs.items()
    )
    run.figure("times the upload's time", ours.seconds / upload.seconds, at_most=1)
    run.figure("times the upload's peak memory", peaks["derive"] / peaks["upload"], at_most=1)
