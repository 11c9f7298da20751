"""Group lasso paths: arrays in, coefficients out."""

import numpy as np

from benchmarks import problems
from benchmarks.harness import Run, benchmark
from benchmarks.paths import answer
from benchmarks.rivals import race
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.solve import solve

GROUP_SIZE = 4


def race_groups(run: Run, rows: int, columns: int, down_to: float) -> None:
    problem = problems.lasso_path(run, *problems.simulate(rows, columns), down_to, GROUP_SIZE)
    estimator = Estimator("group_lasso", groups=np.arange(columns) // GROUP_SIZE)
    run.note(f"{rows:,} x {columns:,} in groups of {GROUP_SIZE}, {len(problem.lambdas)} values of lambda")
    ours = run.time(
        "pathwise",
        lambda: solve(problem.X, problem.response, estimator, Grid(problem.lambdas)),
        lambda path: problem.describe(answer(path)),
    )
    race(run, problem, ours, ["adelie"], target=3)


@benchmark("group-lasso-tall")
def group_lasso_tall(run: Run) -> None:
    """The logistic group lasso path on simulated tall data, down to 1e-4."""
    race_groups(run, *run.size((2000, 500), tiny=(200, 20)), 1e-4)


@benchmark("group-lasso-wide")
def group_lasso_wide(run: Run) -> None:
    """The logistic group lasso path on simulated wide data, down to 1e-2."""
    race_groups(run, *run.size((300, 6000), tiny=(50, 200)), 1e-2)
