"""Whole jobs, as a worker runs them: table in, tuned model and its metrics out."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from benchmarks import problems
from benchmarks.harness import Run, Timing, benchmark
from benchmarks.problems import Problem
from benchmarks.rivals import EVERY_PEER, race
from pathwise.models.results import JobResult
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import Estimator
from pathwise.spec.job import JobSpec
from pathwise.tables.reading import read_table
from pathwise.tables.table import Table
from pathwise.training.checks import JobLimits, check
from pathwise.training.job import fit

TWO_THREADS_AIM = 1.7


def as_parquet(problem: Problem) -> bytes:
    """The features are named by their column numbers, after an x."""
    frame = pl.DataFrame(problem.X, schema=[f"x{j}" for j in range(problem.X.shape[1])], orient="row")
    content = io.BytesIO()
    frame.with_columns(y=problem.response.y).write_parquet(content)
    return content.getvalue()


def path_accuracy(problem: Problem, result: JobResult) -> str:
    answer = np.zeros((len(problem.lambdas), 1 + problem.X.shape[1]))
    answer[:, 0] = result.path.intercepts
    answer[:, [1 + int(name[1:]) for name in result.path.features]] = result.path.values
    return problem.describe(answer)


def prepared(table: Table, **fields: Any) -> Callable[[int], JobResult]:
    """A job that is ready to run on a number of threads. Like its peers, it is not nested."""
    spec = check(
        JobSpec.model_validate({"dataset_id": "", "name": "bench", "nested": False, **fields}), table, JobLimits()
    )
    return lambda threads: fit(table, spec, threads=threads, progress=lambda *_: None)


def time_two_threads(run: Run, job: Callable[[int], JobResult], one: Timing) -> None:
    if run.two_threads:
        two = run.time("pathwise, 2 threads", lambda: job(2))
        run.figure("times as fast on two threads as on one", one.seconds / two.seconds, at_least=TWO_THREADS_AIM)


def time_path_job(run: Run, problem: Problem, **fields: Any) -> Timing:
    job = prepared(
        read_table(as_parquet(problem)),
        outcome={"column": "y"},
        method="lasso" if problem.l1_share else "ridge",
        penalty={"lambda": problem.lambdas.tolist()},
        **fields,
    )
    one = run.time("pathwise", lambda: job(1), lambda result: path_accuracy(problem, result))
    time_two_threads(run, job, one)
    return one


def race_leave_one_out(run: Run, problem: Problem) -> None:
    """Pathwise and cv.glmnet also scale and score each fold, while the Python peers only fit it."""
    ours = time_path_job(run, problem, tuning={"scheme": "loo"})
    # pybiglasso fits no pure ridge.
    others = [name for name in EVERY_PEER if name != "glmnet" and (problem.l1_share or name != "pybiglasso")]
    race(run, problem.with_folds(len(problem.X)), ours, ["glmnet", *others], target=5, aim_at="glmnet")


@benchmark("loo-lasso")
def loo_lasso(run: Run) -> None:
    """The lasso on bladder_acgh.csv by exact leave-one-out, down to 1e-2. The residuals are the full path's."""
    X, response, _ = problems.bladder(run)
    race_leave_one_out(run, problems.lasso_path(run, X, response, 1e-2))


@benchmark("loo-ridge")
def loo_ridge(run: Run) -> None:
    """Ridge on bladder_acgh.csv by exact leave-one-out, on our default grid. The residuals are the full path's."""
    X, response, _ = problems.bladder(run)
    X = problems.standardized(X)
    lambdas = make_grid(X, response, Estimator("ridge"), n_lambda=run.size(100, tiny=3)).lambdas
    race_leave_one_out(run, Problem(X, response, lambdas, l1_share=0))


@benchmark("bootstrap-wdbc")
def bootstrap_wdbc(run: Run) -> None:
    """200 bootstraps of the whole 5-fold WDBC lasso."""
    problem = problems.wdbc(run).with_folds(5)
    run.figure("seconds", time_path_job(run, problem, validation={"bootstraps": run.size(200, tiny=2)}).seconds)
