"""Peak memory of a fit beyond the idle process, with the matrix itself counted, in multiples of that matrix."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import problems
from benchmarks.harness import Run, SkippedError, benchmark
from benchmarks.paths import TALL, WIDE
from pathwise.arrays import Floats
from pathwise.families import Response
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.solve import solve
from pathwise.solvers.warmup import compile_kernels
from pathwise.spec.methods import METHODS

PROCESS = Path("/proc/self")


def resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", (PROCESS / "status").read_text())[0])


def peak_of_fit(file: Path, response: Response, method: Estimator, grid: Grid) -> tuple[int, float]:
    """Runs in a new process, whose allocator has nothing freed to hand out again."""
    compile_kernels()
    (PROCESS / "clear_refs").write_text("5")  # forgets the peak so far
    idle = resident("VmRSS")
    path = solve(np.load(file), response, method, grid)
    return resident("VmHWM") - idle, float(path.kkt_residuals.max())


def measure(run: Run, X: Floats, response: Response, method: Estimator, grid: Grid, *, at_most: float) -> None:
    if not (PROCESS / "clear_refs").exists():
        raise SkippedError("needs Linux's /proc")
    np.save(run.scratch / "X.npy", X)
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        peak, residual = process.submit(peak_of_fit, run.scratch / "X.npy", response, method, grid).result()
    label = "{}, {:,} x {:,}".format(method.name, *X.shape)
    run.note(
        f"{label}: {peak / 1e6:.0f} MB for a matrix of {X.nbytes / 1e6:.0f} MB; its own KKT residual {residual:.1e}"
    )
    run.figure(f"times the matrix ({label})", peak / X.nbytes, at_most=at_most)


@benchmark("memory-lasso")
def memory_lasso(run: Run) -> None:
    """Peak memory of the tall and the wide lasso path."""
    for shape, down_to in ((TALL, 1e-4), (WIDE, 1e-2)):
        problem = problems.lasso_path(run, *problems.simulate(*run.size(shape, tiny=(100, 50))), down_to)
        measure(run, problem.X, problem.response, Estimator("lasso"), Grid(problem.lambdas), at_most=2.5)


@benchmark("memory-fusion")
def memory_fusion(run: Run) -> None:
    """Peak memory of ridge and each fusion method at 100 x 100,000, at the middle of the default grid."""
    X, response = problems.simulate(100, run.size(100_000, tiny=200))
    for name in ("ridge", *(name for name, method in METHODS.items() if method.fusion)):
        method = Estimator(name, standardize=name == "ridge")
        grid = make_grid(X, response, method)
        measure(run, X, response, method, grid.take([len(grid) // 2]), at_most=5)
