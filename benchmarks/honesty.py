"""Seeded simulations of how often an interval is wrong, and what nested cross-validation costs."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from benchmarks.harness import Run, benchmark
from pathwise.arrays import Floats
from pathwise.data import WDBC
from pathwise.demo.study import OUTCOME
from pathwise.families import Binomial, Response
from pathwise.metrics.discrimination import auc, delong
from pathwise.metrics.intervals import Z
from pathwise.models.results import JobResult
from pathwise.spec.job import JobSpec
from pathwise.tables.reading import read_table
from pathwise.tables.table import Column, Table
from pathwise.training.job import fit

TABLES = 200
# The grids are short, since the simulation runs thousands of nested jobs.
GRID = {"n_lambda": 10, "lambda_min_ratio": 0.05}
PROCEDURES: dict[str, dict[str, Any]] = {
    "lasso": {"penalty": GRID},
    "ridge": {"method": "ridge", "penalty": {"n_lambda": 10}},
    "lasso with a refit": {"refit": True, "penalty": {"n_lambda": 6, "lambda_min_ratio": 0.3}},
    "two penalties": {
        "method": "l2_fused_lasso",
        "penalty": {"n_lambda": 3, "lambda_min_ratio": 0.2, "lambda_fusion": [0.1, 1]},
    },
    "Cox lasso": {"outcome": {"column": "y", "time": "time"}, "penalty": {"n_lambda": 10, "lambda_min_ratio": 0.2}},
}
SIGNAL = np.array([1.0, -0.8, 0.6, 0.5])


def job(X: Floats, outcomes: dict[str, Floats], **options: Any) -> JobResult:
    names = [*(f"x{j}" for j in range(X.shape[1])), *outcomes]
    values = np.asfortranarray(np.column_stack([X, *outcomes.values()]))
    spec = JobSpec.model_validate({"dataset_id": "", "outcome": {"column": "y"}, **options})
    return fit(Table(tuple(Column(name, "numeric") for name in names), values), spec)


def on_every_core(run: Run, trial: Callable[[int], Any], count: int = TABLES) -> Floats:
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(trial, range(run.size(count, tiny=1)), chunksize=5)), float)


def claims_signal(size: tuple[int, int], procedure: str, metric: str, seed: int) -> bool:
    rng, options = np.random.default_rng((*size, seed)), PROCEDURES[procedure]
    outcomes = {"y": rng.permutation(size[0]) % 2.0}
    if "outcome" in options:
        outcomes["time"], metric = rng.exponential(size=size[0]), metric.replace("auc", "concordance")
    low = job(rng.normal(size=size), outcomes, tuning={"metric": metric}, seed=seed, **options).model.performance.low
    return low is not None and low > 0.5


def simulate(rng: np.random.Generator, rows: int, features: int) -> tuple[Floats, Floats]:
    X = rng.normal(size=(rows, features))
    return X, (rng.logistic(size=rows) < X[:, : len(SIGNAL)] @ SIGNAL).astype(float)


def covers_with_signal(size: tuple[int, int], metric: str, seed: int) -> tuple[bool, float, float]:
    """Whether the headline's interval holds the model's AUC on 20,000 new rows, its width, and that of DeLong's."""
    rng = np.random.default_rng((*size, seed))
    (X, y), (new_X, new_y) = simulate(rng, *size), simulate(rng, 20_000, size[1])
    result = job(X, {"y": y}, penalty=GRID, tuning={"metric": metric}, seed=seed)
    model, cv = result.model, result.cv
    assert cv is not None
    truth = auc(new_y, (new_X @ np.array(list(model.with_zeros(model.coefficients).values())))[None])[0]
    low, high = model.performance.low or 0.0, model.performance.high or 0.0
    return low <= truth <= high, high - low, 2 * Z * delong(y, cv.linear_predictors).variance ** 0.5


def covers_on_a_holdout(events: int, others: int, truth: float, seed: int) -> bool:
    y = np.repeat([1.0, 0.0], [events, others])
    eta = np.random.default_rng((events, others, seed)).normal(size=len(y)) + y * ndtri(truth) * 2**0.5
    block = Binomial().block(Response(Binomial(), y), eta)
    return (block["auc_low"] or 0.0) <= truth <= (block["auc_high"] or 0.0)


@benchmark("honesty-noise")
def noise(run: Run) -> None:
    """On tables of pure noise, how often the headline's interval lies above 0.5."""
    for size, procedure, metric in product([(40, 500), (100, 90)], PROCEDURES, ["deviance", "auc"]):
        share = on_every_core(run, partial(claims_signal, size, procedure, metric)).mean()
        run.figure(f"% of {size[0]} x {size[1]} tables: {procedure}, tuned on {metric}", 100 * share, at_most=5)


@benchmark("honesty-signal")
def signal(run: Run) -> None:
    """With four real features, how often the headline's interval covers the tuned lasso's true AUC."""
    for size, metric in product([(150, 20), (300, 90)], ["deviance", "auc"]):
        covered, width, delongs = on_every_core(run, partial(covers_with_signal, size, metric)).mean(axis=0)
        run.figure(f"% covered at {size[0]} x {size[1]}, tuned on {metric}", 100 * covered, at_least=90)
        run.figure("times as wide as DeLong's interval", width / delongs, at_most=1.7)


@benchmark("honesty-holdout")
def holdout(run: Run) -> None:
    """How often a holdout's interval covers the AUC of normal scores."""
    for events, others, truth in [(20, 20, 0.75), (20, 80, 0.75), (20, 200, 0.9), (20, 80, 0.99), (42, 72, 0.99)]:
        share = on_every_core(run, partial(covers_on_a_holdout, events, others, truth), 2000).mean()
        run.figure(f"% covered: {events} events, {others} others, AUC {truth}", 100 * share, at_least=92)


@benchmark("nested-wdbc")
def nested_wdbc(run: Run) -> None:
    """The default WDBC job, against the same job without nested cross-validation."""
    table, spec = read_table(WDBC), JobSpec.model_validate({"dataset_id": "", "outcome": OUTCOME})
    nested = run.time("nested", lambda: fit(table, spec))
    plain = run.time("not nested", lambda: fit(table, spec.model_copy(update={"nested": False})))
    run.figure("times as long with nesting", nested.seconds / plain.seconds, at_most=7)
