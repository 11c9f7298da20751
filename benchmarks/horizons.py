"""What it costs to judge a Cox model's risks at a horizon, beside the cost of fitting it."""

import tracemalloc
from collections.abc import Callable

import numpy as np

import pathwise
from benchmarks.harness import Run, benchmark
from benchmarks.problems import simulate_survival
from pathwise.arrays import Floats
from pathwise.families import Cox, Response
from pathwise.metrics.prognosis import Baseline, Prognosis

FAMILY = Cox("breslow", horizons=[730.0])


@benchmark("horizon-metrics")
def horizon_metrics(run: Run) -> None:
    """Every metric and curve at a horizon, with intervals, against one Cox lasso path on 100,000 x 30."""
    X, response = simulate_survival(run.size(100_000, tiny=400), 30, delayed=False)
    assert response.time is not None
    outcome = np.column_stack([response.time, response.y])

    def fit() -> Floats:
        return pathwise.fit_path(X, outcome, family="cox", ties="breslow").coefficients[-1]

    fitting, eta = run.time("the path", fit), X @ fit()
    run.faster(run.time("the horizon", _judge(response, eta)), fitting, target=1)
    quarter = np.arange(len(eta) // 4)
    whole, part = _peak(_judge(response, eta)), _peak(_judge(response.take(quarter), eta[quarter]))
    run.figure("bytes a row at the peak", whole / len(eta))
    run.figure("times the memory for 4 times the rows", whole / part, at_most=4.4)


def _judge(response: Response, eta: Floats) -> Callable[[], object]:
    prognosis = Prognosis([Baseline.of(hazard) for hazard in FAMILY.baseline_hazards(response, eta, 1)], eta)
    return lambda: [(one.metrics(), one.curves()) for one in FAMILY.at_horizons(response, prognosis)]


def _peak(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
