"""What the guards cost, and how often they raise a false alarm."""

from collections import Counter
from typing import Any

import numpy as np

from benchmarks.harness import Run, benchmark
from pathwise.arrays import Floats
from pathwise.spec.job import JobSpec
from pathwise.tables.quality import with_quality_warnings
from pathwise.tables.table import Column, Table
from pathwise.training.diagnostics.guards import guard
from pathwise.training.job import fit
from pathwise.training.study import design_study

FAMILIES = ("binomial", "gaussian", "cox")


def simulated(X: Floats, eta: Floats, family: str, rng: np.random.Generator, **options: Any) -> tuple[Table, JobSpec]:
    noise = rng.logistic(size=len(X))
    outcome = {"y": eta + noise if family == "gaussian" else eta + noise > 0}
    if family == "cox":
        outcome = {"y": rng.random(len(X)) < 0.7, "time": np.ceil(365 * rng.exponential(np.exp(-eta)))}
    columns = tuple(Column(name, "numeric") for name in [*(f"x{j}" for j in range(X.shape[1])), *outcome])
    table = Table(columns, np.asfortranarray(np.column_stack([X, *outcome.values()])))
    named = {"column": "y", "time": "time" if family == "cox" else None}
    return table, JobSpec.model_validate({"dataset_id": "simulated", "outcome": named, **options})


@benchmark("guards")
def guards(run: Run) -> None:
    """The guards' share of a 5-fold lasso job on a simulated 500 x 20,000 table."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(run.size(500, tiny=60), run.size(20_000, tiny=250)))
    table, spec = simulated(X, X[:, :10].sum(axis=1) / 2, "binomial", rng, nested=False)
    study = design_study(table, spec)
    job = run.time("the job, with its guards", lambda: fit(table, spec))
    alone = run.time("its guards", lambda: guard(table, study))
    run.time("the checks of an upload", lambda: with_quality_warnings(table))
    run.figure("percent that the guards add", 100 * alone.seconds / (job.seconds - alone.seconds), at_most=10)


@benchmark("false-alarms")
def false_alarms(run: Run) -> None:
    """Warnings on sound simulated tables: noise, and skewed laboratory values with gaps and a real effect."""
    rng, tables, serious = np.random.default_rng(0), run.size(150, tiny=3), []
    for kind, rows, width in [
        ("noise", 20, 10),
        ("noise", 40, 500),
        ("noise", 100, 90),
        ("skewed", 60, 10),
        ("skewed", 300, 20),
        ("skewed", 100, 500),
    ]:
        raised = Counter[str]()
        for number in range(tables):
            X, eta = rng.normal(size=(rows, width)), np.zeros(rows)
            if kind == "skewed":
                X, eta = np.exp(3 + X * rng.uniform(0.3, 2, width)).round(1), 1.5 * X[:, 0] - X[:, 1]
                X[rng.random(X.shape) < rng.uniform(0, 0.3, width)] = np.nan
            table, spec = simulated(X, eta, FAMILIES[number % 3], rng, prepare={"impute": {"method": "median"}})
            notices = guard(table, design_study(table, spec))
            raised.update({f"{notice.code} ({notice.severity})" for notice in notices})
            serious.append(any(notice.severity == "serious" for notice in notices))
        run.note(f"{kind}, {rows} x {width}, of {tables} tables: {dict(raised) or 'no warning'}")
    run.figure("percent of tables with a serious warning", 100 * float(np.mean(serious)), at_most=1)
