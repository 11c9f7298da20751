import numpy as np
import pytest

import pathwise
from pathwise.solvers.grids import make_grid
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.solve import knots, solve
from tests.solvers.oracle import kkt_residuals, objective, simulate
from tests.solvers.test_penalties import by_cvxpy, fit

WITH_FACTORS = ["lasso", "ridge", "elastic_net", "l2_fused_ridge", "l2_fused_lasso"]


def with_factors(name, p, **options):
    return Estimator(name, unpenalized=(5,), factors=np.random.default_rng(p).choice([0.3, 1, 4], p), **options)


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
@pytest.mark.parametrize(("size", "standardize"), [((60, 10), True), ((24, 45), False)])
@pytest.mark.parametrize("name", WITH_FACTORS)
def test_factors_agree_with_cvxpy(name, size, standardize, family):
    X, response = simulate(len(name), family=family, size=size, ties="breslow")
    method = with_factors(name, size[1], standardize=standardize)
    path = fit(X, response, method, 0.03, 0.05)
    ours = objective(X, response, method, path.grid, 0, path.intercepts[0], path.coefficients[0])
    assert path.converged[0]
    assert path.objectives[0] == pytest.approx(ours, rel=1e-10)
    assert path.coefficients[0] == pytest.approx(by_cvxpy(X, response, method, path.grid)[1], abs=2e-3)


@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in WITH_FACTORS),
        ("lasso", {"solver": "gradient_ascent"}),
        ("elastic_net", {"alpha": 0.01}),
    ],
)
def test_default_paths_are_optimal(name, options, shape):
    X, response = simulate(1, shape)
    method = with_factors(name, X.shape[1], **options)
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=12, n_lambda_fusion=2))
    assert path.converged.all()
    assert kkt_residuals(X, response, method, path).max() <= 1e-7


@pytest.mark.parametrize("name", ["lasso", "ridge", "elastic_net"])
def test_one_factor_for_all_only_rescales_lambda(name):
    X, response = simulate(2, "wide")
    plain, scaled = (pathwise.fit_path(X, response.y, method=name, factors=f) for f in (None, np.full(300, 8.0)))
    assert 8 * scaled.lambdas == pytest.approx(plain.lambdas)
    assert scaled.coefficients == pytest.approx(plain.coefficients, abs=1e-4)


def test_the_grid_starts_at_the_null_model_and_a_small_factor_does_not_cut_it_short():
    X, response = simulate(3, "wide")
    factors = np.append(1e-3, np.ones(299))
    path = pathwise.fit_path(X, response.y, factors=factors)
    assert [np.flatnonzero(beta).tolist() for beta in path.coefficients[:2]] == [[], [0]]
    assert path.lambdas[-1] == pytest.approx(pathwise.fit_path(X, response.y).lambdas[-1])


def test_of_duplicates_the_one_with_the_smaller_factor_is_selected():
    X, response = simulate(4, size=(80, 3))
    path = pathwise.fit_path(X[:, [0, 1, 2, 0]], response.y, factors=[2, 1, 1, 1], lambdas=0.01)
    expected = pathwise.fit_path(X, response.y, lambdas=0.01).coefficients[0]
    assert path.coefficients[0] == pytest.approx([0, *expected[[1, 2, 0]]])


def test_the_knots_of_lars_lie_on_the_lassos_path():
    X, response = simulate(5, family="gaussian")
    method = with_factors("lars", 14)
    path = knots(X, response, method)
    lasso = solve(X, response, with_factors("lasso", 14), Grid(path.grid.lambdas), tolerance=1e-10)
    assert path.converged.all()
    assert path.coefficients == pytest.approx(lasso.coefficients, abs=1e-6)
    weights = np.where(np.arange(14) == 5, 0, method.factors * X.std(axis=0))
    assert path.grid.l1_norms == pytest.approx(np.abs(path.coefficients) @ weights)


def test_approximate_loo_is_exact_for_a_linear_ridge():
    X, response = simulate(6, family="gaussian", size=(25, 8))
    method, grid = with_factors("ridge", 8, standardize=False), Grid(np.array([0.5]))
    others = [np.arange(25) != row for row in range(25)]
    exact = [solve(X[rows], response.take(rows), method, grid).predict(X[~rows])[0, 0] for rows in others]
    assert approximate_loo(X, response, method, solve(X, response, method, grid))[0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "factors"),
    [
        *((name, [1, 2, 3]) for name in ("newton", "firth", "smoothed", "l1_fused_lasso")),
        *(("lasso", bad) for bad in ([1, 2], [1, -1, 1], [1, np.nan, 1], [1, 1e-9, 1], [0, 0, 0])),
    ],
)
def test_fit_path_refuses_bad_factors(name, factors):
    X, response = simulate(7, size=(30, 3))
    with pytest.raises(pathwise.InvalidInputError, match="factors"):
        pathwise.fit_path(X, response.y, method=name, factors=factors)
