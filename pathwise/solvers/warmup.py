"""Compiling the kernels ahead of the jobs: the default job's first, and the others behind it in another process."""

import contextlib
import hashlib
import logging
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.solvers.design import make_penalty
from pathwise.solvers.grids import make_grid
from pathwise.solvers.kernels.compiler import cache_folder
from pathwise.solvers.kernels.state import LASSO, make_problem
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.loss import make_loss
from pathwise.solvers.paths import PathSolver
from pathwise.solvers.problem import Estimator
from pathwise.solvers.solve import solve

_WIDE = np.random.default_rng(0).standard_normal((12, 30))
_NARROW = _WIDE[:, :3]
_CLASSES, _VALUES = Response(Binomial(), np.arange(12.0) % 2), Response(Gaussian(), np.arange(12.0))
_TIMES = Response(Cox(), _CLASSES.y, _VALUES.y, weights=np.ones(12))
_GROUPED, _FUSED = Estimator("group_lasso", groups=np.array([0, 0, 1])), Estimator("l1_fused_lasso")

# A small problem for each variant of the kernels, the commonest first.
_PROBLEMS = [
    (_NARROW, _CLASSES, Estimator("lasso")),
    (_NARROW, _CLASSES, Estimator("newton")),
    (_NARROW, _TIMES, Estimator("newton")),
    (_WIDE, _CLASSES, Estimator("lasso")),
    (_WIDE, _TIMES, Estimator("lasso")),
    (_NARROW, _VALUES, Estimator("lars")),
    (_NARROW, _CLASSES, Estimator("firth")),
    (_NARROW, _CLASSES, _FUSED),
    (_NARROW, _CLASSES, _GROUPED),
    (_NARROW, _TIMES, _GROUPED),
    (_NARROW, _TIMES, _FUSED),
]


def compile_kernels(count: int | None = None) -> None:
    """Load the kernels, or those of the first few problems, compiling what the cache lacks."""
    for X, response, estimator in _PROBLEMS[:count]:
        path = solve(X, response, estimator, make_grid(X, response, estimator, n_lambda=2, n_lambda_fusion=1))
        if response is _CLASSES and estimator.name in ("newton", _FUSED.name):
            approximate_loo(X, response, estimator, path)
    if count is None:
        _all_compiled().touch()


def prepare_for_jobs() -> None:
    """Return once the default job can run. A job that needs more waits for that, or compiles it."""
    if not _all_compiled().exists():
        # It holds the other end of the pipe for as long as this process lives.
        _background.append(subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE))
        # That process begins with the small kernels, so this one goes straight to the large one.
        problem = make_problem(np.ones((1, 12)), make_loss(_CLASSES).loss, make_penalty(np.zeros(1)), LASSO)
        PathSolver(problem, np.zeros(1)).solve(np.zeros((1, 3)), np.ones(1))
    compile_kernels(1)


_background: list["subprocess.Popen[bytes]"] = []


def _all_compiled() -> Path:
    """numba keeps the kernels of each install apart."""
    return cache_folder() / f"complete-{hashlib.sha256(os.fsencode(__file__)).hexdigest()[:16]}"


def _compile_in_the_background() -> None:
    def end_with_the_worker() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_the_worker, daemon=True).start()
    logging.disable()  # the worker has said what it waits for
    compile_kernels(1)
    if hasattr(os, "nice"):
        os.nice(10)
    compile_kernels()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        _compile_in_the_background()
