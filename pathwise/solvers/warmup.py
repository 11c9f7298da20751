"""Compiling every kernel ahead of the first job."""

import numpy as np
from filelock import FileLock

from pathwise.solvers.grids import make_grid
from pathwise.solvers.kernels.compiler import cache_folder
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import Method, Response
from pathwise.solvers.solve import solve


def compile_kernels() -> None:
    """Load the kernels, compiling those that the cache lacks. Processes that start together compile them once."""
    X = np.random.default_rng(0).standard_normal((12, 3))
    classes, values = Response("binomial", np.arange(12.0) % 2), Response("gaussian", np.arange(12.0))
    with FileLock(cache_folder() / "compiling.lock"):
        solve(X, values, Method("lars"), make_grid(X, values, Method("lars"), n_lambda=2))
        for method in (Method("newton"), Method("l1_fused_lasso")):
            path = solve(X, classes, method, make_grid(X, classes, method, n_lambda=2, n_lambda_fusion=1))
            approximate_loo(X, classes, method, path)
