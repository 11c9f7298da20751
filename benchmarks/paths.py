"""Lasso and LARS paths: arrays in, coefficients out."""

from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks import problems
from benchmarks.harness import Run, Timing, benchmark
from benchmarks.problems import Problem
from benchmarks.rivals import EVERY_PEER, race
from pathwise.arrays import Floats
from pathwise.families import Cox, Gaussian, Response
from pathwise.solvers.problem import Estimator, Grid, Path
from pathwise.solvers.solve import knots, solve

TALL, WIDE = (100_000, 100), (500, 20_000)
COX_TALL, COX_WIDE = (10_000, 30), (300, 5_000)
# Measured on admission and known for nearly all; the file's other columns are mostly outcomes or predictions.
SUPPORT_FEATURES = (
    *("age", "sex", "dzgroup", "num.co", "scoma", "race", "sps", "aps", "hday", "diabetes", "dementia", "ca"),
    *("meanbp", "wblc", "hrt", "resp", "temp", "crea", "sod", "adlsc"),
)


def answer(path: Path) -> Floats:
    return np.column_stack([path.intercepts, path.coefficients])


def time_lasso(run: Run, problem: Problem) -> Timing:
    run.note("{:,} x {:,}, {} values of lambda".format(*problem.X.shape, len(problem.lambdas)))
    return run.time(
        "pathwise",
        lambda: solve(problem.X, problem.response, Estimator("lasso"), Grid(problem.lambdas)),
        lambda path: problem.describe(answer(path)),
    )


@benchmark("lasso-wdbc")
def lasso_wdbc(run: Run) -> None:
    """The logistic lasso path on WDBC, down to 1e-4 of the largest lambda."""
    problem = problems.wdbc(run)
    race(run, problem, time_lasso(run, problem), EVERY_PEER, target=10)


@benchmark("lasso-tall")
def lasso_tall(run: Run) -> None:
    """The logistic lasso path on simulated tall data, down to 1e-4."""
    problem = problems.lasso_path(run, *problems.simulate(*run.size(TALL, tiny=(500, 20))), 1e-4)
    race(run, problem, time_lasso(run, problem), EVERY_PEER, target=5)


@benchmark("lasso-wide")
def lasso_wide(run: Run) -> None:
    """The logistic lasso path on simulated wide data, down to 1e-2."""
    problem = problems.lasso_path(run, *problems.simulate(*run.size(WIDE, tiny=(50, 200))), 1e-2)
    race(run, problem, time_lasso(run, problem), EVERY_PEER, target=5)


@benchmark("lasso-weights")
def lasso_weights(run: Run) -> None:
    """What sampling weights add to the time of the three logistic lasso paths."""
    tall = problems.lasso_path(run, *problems.simulate(*run.size(TALL, tiny=(500, 20))), 1e-4)
    wide = problems.lasso_path(run, *problems.simulate(*run.size(WIDE, tiny=(50, 200))), 1e-2)
    for plain in (problems.wdbc(run), tall, wide):
        weights = np.random.default_rng(0).uniform(0.5, 2, len(plain.X))
        X = plain.X - np.average(plain.X, axis=0, weights=weights)
        X /= np.sqrt(np.average(X**2, axis=0, weights=weights))
        weighted = replace(plain, X=X, response=replace(plain.response, weights=weights))
        without = time_lasso(run, plain)
        run.figure("times as long with weights", time_lasso(run, weighted).seconds / without.seconds, at_most=1.15)


def race_simulated_cox(run: Run, *, wide: bool, delayed: bool) -> None:
    size = run.size(COX_WIDE, tiny=(50, 200)) if wide else run.size(COX_TALL, tiny=(500, 20))
    problem = problems.lasso_path(run, *problems.simulate_survival(*size, delayed=delayed), 1e-2 if wide else 1e-4)
    race(run, problem, time_lasso(run, problem), ["adelie", "glmstar"], target=5)


@benchmark("cox-tall")
def cox_tall(run: Run) -> None:
    """The Cox lasso path on simulated tall data, down to 1e-4, with Breslow's ties."""
    race_simulated_cox(run, wide=False, delayed=False)


@benchmark("cox-wide")
def cox_wide(run: Run) -> None:
    """The Cox lasso path on simulated wide data, down to 1e-2, with Breslow's ties."""
    race_simulated_cox(run, wide=True, delayed=False)


@benchmark("cox-tall-entry")
def cox_tall_entry(run: Run) -> None:
    """As cox-tall, with strata and entry times."""
    race_simulated_cox(run, wide=False, delayed=True)


@benchmark("cox-wide-entry")
def cox_wide_entry(run: Run) -> None:
    """As cox-wide, with strata and entry times."""
    race_simulated_cox(run, wide=True, delayed=True)


def race_cox(run: Run, frame: pl.DataFrame, time: str, event: str) -> None:
    events, times = problems.matrix(frame.select(event, time)).T.copy()
    # Only the order of times matters. glmnet gets a censoring that ties with an event right only when times are small.
    response = Response(Cox("breslow"), events, times / times.max())
    problem = problems.lasso_path(run, problems.matrix(frame.drop(time, event)), response, 1e-4)
    race(run, problem, time_lasso(run, problem), ["glmnet"], target=3)


@benchmark("cox-nki70")
def cox_nki70(run: Run) -> None:
    """The Cox lasso path on nki70.csv, down to 1e-4, with Breslow's ties."""
    race_cox(run, problems.read(run.file("nki70.csv")), "time", "event")


@benchmark("cox-support2")
def cox_support2(run: Run) -> None:
    """The Cox lasso path on the complete cases of support2.csv, down to 1e-4, with Breslow's ties."""
    frame = problems.read(run.file("support2.csv")).select("d.time", "death", *SUPPORT_FEATURES).drop_nulls()
    race_cox(run, frame[: run.size(None, tiny=500)], "d.time", "death")


@benchmark("lars-diabetes")
def lars_diabetes(run: Run) -> None:
    """Every knot of the LARS path, with the drop step, on diabetes_x2.csv."""
    from sklearn.linear_model import lars_path

    frame = problems.read(run.file("diabetes_x2.csv"))
    X, y = problems.standardized(problems.matrix(frame.drop("y"))), problems.matrix(frame.select("y"))[:, 0]
    y -= y.mean()
    problem = Problem(X, Response(Gaussian(), y), np.empty(0))

    def check(coefficients: Floats) -> str:
        # scikit-learn leaves a rounding error, of either sign, where a feature drops out.
        coefficients = np.where(np.abs(coefficients) < 1e-12 * np.abs(coefficients).max(), 0, coefficients)
        # A knot's lambda is its largest correlation with the residual.
        lambdas = np.abs((y - coefficients @ X.T) @ X).max(axis=1) / len(y)
        at_knots = np.column_stack([np.zeros(len(lambdas)), coefficients])
        return f"{replace(problem, lambdas=lambdas).describe(at_knots)} over {len(lambdas)} knots"

    ours = run.time("pathwise", lambda: knots(X, problem.response, Estimator("lars")).coefficients, check)
    if run.peers:
        peers = [
            run.time("scikit-learn", lambda: lars_path(X, y, method="lasso")[2].T, check),
            run.time("scikit-learn, Gram matrix", lambda: lars_path(X, y, method="lasso", Gram="auto")[2].T, check),
        ]
        run.faster(ours, min(peers, key=lambda timing: timing.seconds), target=3)
