"""Time a peer solver in a process of its own.

The peer reads a problem from a folder, warms up and prints `ready`. For each tolerance that it is then sent, it solves
the problem, writes `answer.bin` and prints the seconds that the solving alone took.
"""

import select
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.environments import peer_python, rscript
from benchmarks.harness import Run, SkippedError, Timing, wants_more
from benchmarks.problems import Problem
from pathwise.arrays import Floats
from pathwise.solvers.problem import PATH_TOLERANCE

SCRIPTS = Path(__file__).with_name("peers")
# Those that are usually fastest come first, so that the others can be stopped early.
EVERY_PEER = ("adelie", "pybiglasso", "glmnet", "skglm", "glum", "scikit-learn")
ENVIRONMENTS = {"adelie": "adelie", "glmstar": "glmstar", "pybiglasso": "biglasso"}
# Tried in turn until a peer matches our accuracy. The first four bound a squared change, hence their tiny values.
TOLERANCES = {
    "glmnet": (1e-12, 1e-14, 1e-16, 1e-18),
    "adelie": (1e-12, 1e-14, 1e-16, 1e-18),
    "glmstar": (1e-12, 1e-14, 1e-16, 1e-18),
    "pybiglasso": (1e-12, 1e-14, 1e-16, 1e-18),
    "skglm": (1e-7, 1e-8, 1e-9),
    "glum": (1e-7, 1e-8, 1e-9),
    "scikit-learn": (1e-6, 1e-8, 1e-10),
}
WARM_UP_SECONDS = 300
# A peer that needs this many times as long as the best so far cannot be the rival, and is stopped.
HOPELESS, LEAST_TIMEOUT = 1.5, 1.0


class Peer:
    def __init__(self, name: str, process: "subprocess.Popen[str]", folder: Path, problem: Problem) -> None:
        self.name, self.process, self.folder, self.problem = name, process, folder, problem

    def hear(self, timeout: float) -> str:
        assert self.process.stdout
        if not select.select([self.process.stdout], [], [], timeout)[0]:
            raise TimeoutError
        if not (line := self.process.stdout.readline()):
            raise RuntimeError(f"{self.name} failed:\n{(self.folder / 'errors.txt').read_text()[-2000:]}")
        return line

    def solve(self, tolerance: float | None, timeout: float) -> float:
        print(tolerance or "default", file=self.process.stdin, flush=True)
        return float(self.hear(timeout))

    def answer(self) -> Floats:
        return np.fromfile(self.folder / "answer.bin").reshape(-1, self.problem.X.shape[1] + 1)

    def time(self, run: Run, timeout: float, check: Callable[[Floats], str], label: str = "") -> Timing:
        """Time and print the peer at its default tolerance."""
        runs: list[float] = []
        try:
            while wants_more(runs, once=run.tiny):
                runs.append(self.solve(None, run.timeout + runs[0] if runs else timeout))
        except TimeoutError:
            return run.show(Timing(label or self.name, [timeout], stopped=True))
        answer, points = self.answer(), len(self.problem.lambdas)
        if len(answer) < points:
            return run.show(Timing(label or self.name, runs, stopped=True), f"gave up after {len(answer)} of {points}")
        return run.show(Timing(label or self.name, runs), check(answer))

    def match(self, run: Run, timeout: float) -> Timing | None:
        """Tighten the peer's tolerance until it is as accurate as we are. All tries share one time-out."""
        side, left, closest = f"{self.name}, matched", timeout, ""
        for tolerance in TOLERANCES[self.name]:
            try:
                runs = [self.solve(tolerance, left)]
            except TimeoutError:
                run.note(f"{side:<28}not reached in {timeout:.3g} s of tries{closest}")
                return None
            if len(answer := self.answer()) < len(self.problem.lambdas):
                break
            residual, left = self.problem.kkt_residual(answer), max(left - runs[0], 0)
            if residual <= PATH_TOLERANCE:
                while sum(runs) < 1 and wants_more(runs, once=run.tiny):
                    runs.append(self.solve(tolerance, run.timeout))
                return run.show(Timing(side, runs), f"KKT residual {residual:.1e} at tolerance {tolerance:g}")
            closest = f"; KKT residual {residual:.1e} in {runs[0]:.3g} s at tolerance {tolerance:g}"
        run.note(f"{side:<28}not reached{closest}")
        return None


def save(problem: Problem, folder: Path, **more: Floats) -> None:
    """Raw doubles in column order, which R and any NumPy read alike."""
    response = problem.response
    arrays = {"X": problem.X, "y": response.y, "time": response.time, "lambdas": problem.lambdas, **more}
    arrays |= {"start": response.start, "strata": response.strata, "group_size": np.array(problem.group_size)}
    for name, array in {**arrays, "folds": problem.folds, "l1_share": problem.l1_share}.items():
        (folder / f"{name}.bin").unlink(missing_ok=True)
        if array is not None:
            np.asarray(array, float).ravel("F").tofile(folder / f"{name}.bin")


@contextmanager
def started(name: str, run: Run, problem: Problem, **more: Floats) -> Iterator[Peer]:
    if name == "glmnet":
        command = [rscript("glmnet"), str(SCRIPTS / "glmnet.R")]
    else:
        command = [str(peer_python(ENVIRONMENTS.get(name, "solvers"))), "-P", str(SCRIPTS / "solve.py"), name]
    save(problem, run.scratch, **more)
    with (
        (run.scratch / "errors.txt").open("w") as errors,
        subprocess.Popen(
            command, cwd=run.scratch, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as process,
    ):
        try:
            peer = Peer(name, process, run.scratch, problem)
            peer.hear(WARM_UP_SECONDS)
            yield peer
        finally:
            process.kill()


def race(
    run: Run, problem: Problem, ours: Timing, names: Sequence[str], *, target: float, aim_at: str | None = None
) -> None:
    """Report our ratio to each peer that finishes, and last to the fastest. The target is for that, or for `aim_at`."""
    loose: list[Timing] = []
    tight: list[Timing] = []
    wanted = [name for name in names if run.peers and (name in run.only or not run.only)]
    for name in wanted:
        try:
            with started(name, run, problem) as peer:
                timing = peer.time(run, run.timeout if name == aim_at else _timeout(run, loose), problem.describe)
                loose += [] if timing.stopped else [timing]
                if run.matched and not timing.stopped:
                    tight.extend(filter(None, [peer.match(run, _timeout(run, tight))]))
        except SkippedError as reason:
            run.note(f"{name:<28}skipped: {reason}")
    loose.sort(key=lambda timing: timing.seconds, reverse=True)
    for timing in loose:
        run.faster(ours, timing, target=target if timing.side == (aim_at or loose[-1].side) else None)
    if wanted and not loose:
        run.note("=> no ratio, since no peer finished")
    if tight:
        run.faster(ours, min(tight, key=lambda timing: timing.seconds))


def _timeout(run: Run, so_far: list[Timing]) -> float:
    patience = 2 if run.matched else 1  # a peer that is slower when loose can still be the first to match us
    return min([run.timeout, *(patience * max(HOPELESS * timing.seconds, LEAST_TIMEOUT) for timing in so_far)])
