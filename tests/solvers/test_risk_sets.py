"""Cox's strata, entry times and tied times."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from pathwise import fit_path
from pathwise.families import Cox, Response
from pathwise.metrics.survival import tie_close_times
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import CollinearError, Estimator, Grid
from pathwise.solvers.solve import solve
from pathwise.spec.methods import METHODS
from tests.solvers.oracle import risk_sets, simulate, with_rows

NEWTON = Estimator("newton")
# From coxph in R's survival 3.5.3, on the simulated rows below: two coefficients, then their standard errors.
COXPH = {
    ("efron", "plain"): [0.4861320187, -0.4495101126, 0.1563763885, 0.1615603479],
    ("efron", "weighted"): [0.3486114976, -0.3512777022, 0.1586564978, 0.1676499884],
    ("efron", "clustered"): [0.3486114976, -0.3512777022, 0.1666995009, 0.165958664],
    ("efron", "no entry"): [0.7737969318, -0.8684317157, 0.1629016831, 0.174299743],
    ("breslow", "plain"): [0.3541575684, -0.3417727408, 0.152279485, 0.1595264283],
    ("breslow", "weighted"): [0.224704886, -0.2399951938, 0.1330321028, 0.1425246204],
    ("breslow", "clustered"): [0.224704886, -0.2399951938, 0.1417552815, 0.1418277451],
    ("breslow", "no entry"): [0.6191108437, -0.7105400718, 0.1438962142, 0.1528139482],
}


@pytest.mark.parametrize(("ties", "case"), COXPH)
def test_estimates_and_errors_agree_with_r(ties, case):
    X, response = simulate(3, family="cox", size=(150, 2), ties=ties)
    response = with_rows(response, 3)
    if case == "plain":
        X, response = X[response.weights > 0], replace(response, weights=None).take(response.weights > 0)
    if case == "no entry":
        response = replace(response, start=None)
    path = solve(X, response, NEWTON, Grid(), clusters=np.arange(150) // 3 if case == "clustered" else None)
    assert [*path.coefficients[0], *np.sqrt(path.covariance.diagonal()[1:])] == pytest.approx(COXPH[ties, case], 1e-7)


def split(response, seed):
    """Each row cut in two, often at another row's time, and the row behind each half."""
    cut = np.maximum(np.floor(np.random.default_rng(seed).random(len(response)) * response.time), 0.5)
    rows = np.tile(np.arange(len(response)), 2)
    halves = {"y": (0 * cut, response.y), "start": (0 * cut, cut), "time": (cut, response.time)}
    return replace(response.take(rows), **{name: np.concatenate(pair) for name, pair in halves.items()}), rows


@pytest.mark.parametrize(("size", "ties"), [((80, 6), "efron"), ((80, 6), "breslow"), ((25, 60), "efron")])
@pytest.mark.parametrize(
    "method",
    [
        *(Estimator(name) for name, method in METHODS.items() if "cox" in method.families and method.penalized),
        Estimator("lasso", solver="gradient_ascent"),
    ],
    ids=lambda method: f"{method.name}-{method.solver}",
)
def test_splitting_rows_into_intervals_changes_no_path(method, size, ties):
    X, response = simulate(1, family="cox", size=size, ties=ties)
    response = with_rows(response, 1, "weights", "offset", "strata")
    grid = make_grid(X, response, method, n_lambda=3, n_lambda_fusion=2, lambda_min_ratio=0.05)
    halves, rows = split(response, 1)
    # The loss is a mean over rows, which are now twice as many.
    halved = Grid(*(None if axis is None else axis / 2 for axis in (grid.lambdas, grid.lambda_fusion)))
    whole = solve(X, response, method, grid, tolerance=1e-9)
    parts = solve(X[rows], halves, method, halved, tolerance=1e-9)
    assert parts.converged.all()
    assert parts.coefficients == pytest.approx(whole.coefficients, abs=1e-5)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weighted", [False, True])
def test_splitting_rows_into_intervals_changes_no_error(ties, weighted):
    X, response = simulate(2, family="cox", size=(90, 3), ties=ties)
    response = with_rows(response, 2, "strata", "weights" if weighted else "offset")
    halves, rows = split(response, 2)
    whole = solve(X, response, NEWTON, Grid())
    parts = solve(X[rows], halves, NEWTON, Grid(), clusters=rows if weighted else None)
    assert parts.coefficients == pytest.approx(whole.coefficients)
    assert parts.covariance == pytest.approx(whole.covariance)


def has_no_maximum(X, response):
    """By a linear programme on every pair of an event and a row at risk of it."""
    pairs = np.vstack([event - X[at_risk] for dying, at_risk in risk_sets(response) for event in X[dying]])
    return -linprog(-pairs.sum(axis=0), A_ub=-pairs, b_ub=np.zeros(len(pairs)), bounds=(-1, 1)).fun > 1e-7


@pytest.mark.parametrize("rows", [("start",), ("strata",), ("start", "strata", "weights", "offset")])
def test_a_monotone_likelihood_is_found_just_where_there_is_one(rows):
    answers = []
    for seed in range(70):
        rng = np.random.default_rng(seed)
        X, time = rng.standard_normal((16, 3)), rng.integers(1, 20, 16) * 1.0
        X[:, 0] = rng.permutation(16) < 3
        response = with_rows(Response(Cox(), (rng.permutation(16) < 9) * 1.0, time), seed, *rows)
        try:
            path = solve(X, response, NEWTON, Grid())
        except CollinearError:
            continue
        answers.append(has_no_maximum(X, response))
        assert (bool(path.separated), path.converged[0]) == (answers[-1], not answers[-1]), seed
    assert 5 <= sum(answers) <= len(answers) - 5


@pytest.mark.parametrize("start", [False, True])
def test_a_feature_that_is_constant_in_every_risk_set_is_refused(start):
    X, response = simulate(0, family="cox", size=(90, 2))
    response = with_rows(response, 0, "strata", "start" if start else "weights")
    with pytest.raises(CollinearError) as raised:
        solve(np.column_stack([X, np.sqrt(response.strata)]), response, NEWTON, Grid())
    assert raised.value.columns.tolist() == [2]


def test_close_times_are_tied_at_any_scale():
    times = np.array([[0.1 + 0.2, 0.3, np.nan], [0.0, 1e-20, 0.3 * (1 + 2e-8)]])
    for scale in (1e-9, 1.0, 1e9):
        assert np.array_equal(tie_close_times(times * scale), np.where(times == 0.1 + 0.2, 0.3, times) * scale, True)


def test_fit_path_takes_row_arrays_and_ties_times_that_differ_by_rounding():
    X, response = simulate(3, family="cox", size=(150, 2))
    response = with_rows(response, 3)
    blur = 1 + 1e-12 * np.random.default_rng(0).standard_normal((2, 150))
    path = fit_path(
        X,
        np.column_stack([response.time * blur[0], response.y]),
        family="cox",
        method="newton",
        weights=response.weights,
        offset=response.offset,
        start=response.start * blur[1],
        strata=[f"centre {number}" for number in response.strata],
    )
    assert path.coefficients[0] == pytest.approx(COXPH["efron", "weighted"][:2])
