"""Compiling every kernel ahead of the first job."""

import numpy as np
from filelock import FileLock

from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.solvers.grids import make_grid
from pathwise.solvers.kernels.compiler import cache_folder
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.solve import solve


def compile_kernels() -> None:
    """Load the kernels, compiling those that the cache lacks. Processes that start together compile them once."""
    X = np.random.default_rng(0).standard_normal((12, 3))
    classes, values = Response(Binomial(), np.arange(12.0) % 2), Response(Gaussian(), np.arange(12.0))
    with FileLock(cache_folder() / "compiling.lock"):
        solve(X, values, Estimator("lars"), make_grid(X, values, Estimator("lars"), n_lambda=2))
        grouped = Estimator("group_lasso", groups=np.array([0, 0, 1]))
        solve(X, classes, grouped, make_grid(X, classes, grouped, n_lambda=2))
        for method in (Estimator("newton"), Estimator("l1_fused_lasso")):
            path = solve(X, classes, method, make_grid(X, classes, method, n_lambda=2, n_lambda_fusion=1))
            approximate_loo(X, classes, method, path)
        solve(X, Response(Cox(), classes.y, values.y, weights=np.ones(12)), Estimator("newton"), Grid())
