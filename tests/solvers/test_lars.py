import numpy as np
import pytest
from scipy.linalg import hadamard
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path

from pathwise.families import Gaussian, Response
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.solve import knots, solve
from tests.solvers.oracle import SHAPES, kkt_residuals, simulate

LARS, LAR, LASSO = Estimator("lars"), Estimator("lar"), Estimator("lasso")


def awkward(seed, kind):
    X, response = simulate(seed, kind if kind in SHAPES else "wide", "gaussian")
    if kind == "resampled":
        rows = np.random.default_rng(seed).integers(len(X), size=len(X))
        return X[rows], response.take(rows)
    if kind == "duplicated":
        return np.hstack([X[:, :20], -X[:, :20], X[:, :5] + X[:, 5:10]]), response
    if kind == "tied":
        rng = np.random.default_rng(seed)
        return rng.integers(0, 2, (10, 25)) * 1.0, Response(Gaussian(), rng.integers(0, 3, 10) * 1.0)
    return X, response


@pytest.mark.parametrize("kind", [*SHAPES, "resampled", "duplicated", "tied"])
@pytest.mark.parametrize("seed", range(6))
def test_every_knot_is_a_lasso_solution_and_the_last_is_least_squares(seed, kind):
    X, response = awkward(seed, kind)
    path = knots(X, response, LARS)
    assert kkt_residuals(X, response, LASSO, path).max() <= 1e-9
    assert path.converged.all()
    assert path.grid.lambdas[-1] == 0
    assert len(path.actions) == len(path.grid) - 1
    assert path.grid.l1_norms == pytest.approx(np.abs(path.coefficients) @ X.std(axis=0))


@pytest.mark.parametrize("kind", [*SHAPES, "resampled", "duplicated", "tied"])
def test_lar_keeps_the_active_correlations_equal(kind):
    X, response = awkward(0, kind)
    path, Z = knots(X, response, LAR), (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-300)
    correlations = np.abs((response.y - path.predict(X)) @ Z) / len(X)
    assert all(enters for _, enters in path.actions)
    for level, sizes, beta in zip(path.grid.lambdas, correlations, path.coefficients, strict=True):
        assert sizes.max() == pytest.approx(level, abs=1e-8)
        assert sizes[beta != 0] == pytest.approx(level, abs=1e-8)


@pytest.mark.parametrize("unpenalized", [(), (2, 9)])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_lars_agrees_with_the_gaussian_lasso_between_knots(shape, standardize, unpenalized):
    X, response = simulate(1, shape, "gaussian")
    lasso, lars = (Estimator(name, standardize, unpenalized=unpenalized) for name in ("lasso", "lars"))
    expected = solve(X, response, lasso, make_grid(X, response, lasso, n_lambda=15), tolerance=1e-11).coefficients
    norms = np.delete(np.abs(expected) * (X.std(axis=0) if standardize else 1), unpenalized, axis=1).sum(axis=1)
    path = solve(X, response, lars, Grid(l1_norms=norms))
    assert path.converged.all()
    assert path.coefficients == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("method", "theirs"), [(LARS, "lasso"), (LAR, "lar")])
def test_diabetes_agrees_with_scikit_learn(method, theirs):
    X, y = load_diabetes(return_X_y=True)
    path = knots(X, Response(Gaussian(), y), method)
    assert path.coefficients == pytest.approx(lars_path(X, y - y.mean(), method=theirs)[2].T, abs=1e-6)
    assert ((6, False) in path.actions) == (method is LARS)


def test_tied_features_enter_together_and_a_duplicate_never_does():
    X = hadamard(8)[:, [1, 2, 1, 3]] * 1.0
    path = knots(X, Response(Gaussian(), 2 * X[:, 0] + 2 * X[:, 1] + X[:, 3]), LARS)
    assert path.actions == [(0, True), (1, True), (3, True)]
    assert path.coefficients == pytest.approx(np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 1, 0, 0], [2, 2, 0, 1]]))


def test_lar_reaches_the_true_norm_across_a_change_of_sign_and_holds_past_its_end():
    X, y = load_diabetes(return_X_y=True)
    response = Response(Gaussian(), y)
    end = knots(X, response, LAR).grid.l1_norms[-1]
    wanted = np.linspace(0, 1.2 * end, 50)
    path = solve(X, response, LAR, Grid(l1_norms=wanted))
    assert np.abs(path.coefficients) @ X.std(axis=0) == pytest.approx(np.minimum(wanted, end))


def test_a_constant_outcome_has_one_knot():
    path = knots(simulate(0)[0], Response(Gaussian(), np.full(120, 0.1)), LARS)
    assert (len(path.grid), path.intercepts[0]) == (1, pytest.approx(0.1))


def test_constant_features_leave_the_mean():
    path = knots(np.ones((9, 3)), Response(Gaussian(), np.arange(9.0)), LARS)
    assert (path.intercepts.tolist(), path.actions) == ([4], [])
