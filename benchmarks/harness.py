"""What a benchmark is given, how it times a call, and how it reports.

A benchmark is a function in any module of this folder:

    @benchmark("read-tall")
    def read_tall(run: Run) -> None:
        '''A 100,000 x 100 CSV becomes a dataset.'''
        table = simulate(rows=run.size(100_000, tiny=100))
        ours = run.time("pathwise", lambda: read(table))
        if run.peers:
            run.faster(ours, run.time("polars", lambda: convert(table)), target=1 / 3)
"""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
Benchmark = Callable[["Run"], None]

BENCHMARKS: dict[str, Benchmark] = {}
SOLVERS = ("adelie", "pybiglasso", "glmnet", "glmstar", "skglm", "glum", "scikit-learn")
# A side is repeated until it has used this long, between these counts.
BUDGET_SECONDS, FEWEST_RUNS, MOST_RUNS = 3.0, 3, 101
# A side that has used this long gets no further run, however few it has had.
PATIENCE_SECONDS = 15.0


class SkippedError(Exception):
    """The benchmark, or one side of it, cannot run here. The message says what it needs."""


def benchmark(name: str) -> Callable[[Benchmark], Benchmark]:
    """Register a benchmark. The first line of its docstring is its title."""

    def register(function: Benchmark) -> Benchmark:
        BENCHMARKS[name] = function
        return function

    return register


@dataclass(frozen=True)
class Timing:
    """One side's runs. If it `stopped` before the end, it enters no ratio."""

    side: str
    runs: list[float]
    stopped: bool = False

    @property
    def seconds(self) -> float:
        return statistics.median(self.runs)


@dataclass(frozen=True)
class Verdict:
    claim: str
    value: float
    target: str
    met: bool | None


def wants_more(runs: list[float], *, once: bool) -> bool:
    if once:
        return not runs
    if len(runs) < FEWEST_RUNS:
        return sum(runs) < PATIENCE_SECONDS
    return len(runs) < MOST_RUNS and sum(runs) < BUDGET_SECONDS


def repeat(call: Callable[[], T], *, once: bool = False) -> tuple[list[float], T]:
    """Warm up, then time several calls. Return their times and the last result."""
    result = call()
    runs: list[float] = []
    while wants_more(runs, once=once):
        start = time.perf_counter()
        result = call()
        runs.append(time.perf_counter() - start)
    return runs, result


@dataclass
class Run:
    """The options of one run, and the verdicts so far."""

    scratch: Path  # an empty folder, removed afterwards
    data: Path | None = None
    tiny: bool = False  # check that everything runs; the figures mean nothing
    peers: bool = True  # False: time Pathwise alone
    timeout: float = 20.0  # for one call of a peer
    only: Sequence[str] = ()  # the solvers that a path is raced against; by default all
    matched: bool = False  # also time each solver at our accuracy
    two_threads: bool = False  # also time each job on two threads
    verdicts: list[Verdict] = field(default_factory=list)

    def size(self, full: T, *, tiny: T) -> T:
        return tiny if self.tiny else full

    def file(self, name: str) -> Path:
        """A public data set, which the repository does not ship."""
        if self.data is None or not (self.data / name).is_file():
            raise SkippedError(f"needs {name}; give its folder with --data (make bench DATA=FOLDER)")
        return self.data / name

    def time(self, side: str, call: Callable[[], T], check: Callable[[T], str] | None = None) -> Timing:
        """Time and print one side. `check` describes the accuracy of its result."""
        runs, result = repeat(call, once=self.tiny)
        return self.show(Timing(side, runs), check(result) if check else "")

    def show(self, timing: Timing, remark: str = "") -> Timing:
        """Print a side that was timed elsewhere."""
        if timing.stopped:
            self.note(f"{timing.side:<28}{_duration(timing.seconds):>11}  {remark or 'stopped unfinished'}")
        else:
            self.note(f"{timing.side:<28}{_duration(timing.seconds):>11}  median of {len(timing.runs):<2}  {remark}")
        return timing

    def note(self, text: str) -> None:
        print(f"  {text}".rstrip(), flush=True)

    def faster(self, ours: Timing, peer: Timing, *, target: float | None = None) -> None:
        """Report how many times as fast as the peer we are."""
        if peer.stopped:
            self.note(f"=> no ratio, since {peer.side} did not finish")
        else:
            self.figure(f"times as fast as {peer.side}", peer.seconds / ours.seconds, at_least=target)

    def figure(self, claim: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
        """Report any figure, with its target if it has one."""
        if self.tiny:
            at_least = at_most = None
        if at_least is not None:
            verdict = Verdict(claim, value, f"at least {at_least:.3g}", value >= at_least)
        elif at_most is not None:
            verdict = Verdict(claim, value, f"at most {at_most:.3g}", value <= at_most)
        else:
            verdict = Verdict(claim, value, "", None)
        self.verdicts.append(verdict)
        self.note(f"=> {describe(verdict)}")


def describe(verdict: Verdict) -> str:
    value = f"{verdict.value:,.0f}" if verdict.value >= 1000 else f"{verdict.value:.3g}"
    outcome = "" if verdict.met is None else f"; target {verdict.target}: {'met' if verdict.met else 'MISSED'}"
    return f"{value} {verdict.claim}{outcome}"


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.2f} ms" if seconds < 1 else f"{seconds:.2f} s"
