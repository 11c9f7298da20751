import cvxpy as cp
import numpy as np
import pytest

from pathwise.families import Binomial, Response
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import FINAL_TOLERANCE, SEPARATION_RIDGE, Estimator, Grid
from pathwise.solvers.solve import solve
from tests.solvers.oracle import (
    convex_loss,
    differences,
    factors_of,
    kkt_residuals,
    loss_and_slope,
    objective,
    penalized_scale,
    simulate,
    strengths,
)

WITH_LAMBDA = ("lasso", "ridge", "elastic_net", "l2_fused_ridge", "l2_fused_lasso", "l1_fused_lasso")
WITH_FUSION = ("smoothed", "l2_fused_ridge", "l2_fused_lasso", "l1_fused_lasso")
PENALISED = ["lasso", "ridge", "elastic_net", "smoothed", "l2_fused_ridge", "l2_fused_lasso", "l1_fused_lasso"]


def two_chains(p):
    order = np.random.default_rng(p).permutation(p)
    return [order[: p // 3], order[p // 3 :]]


def fit(X, response, method, level=None, fusion=None):
    grid = make_grid(
        X,
        response,
        method,
        lambdas=level if method.name in WITH_LAMBDA else None,
        lambda_fusion=fusion if method.name in WITH_FUSION else None,
    )
    return solve(X, response, method, grid, tolerance=FINAL_TOLERANCE)


def by_cvxpy(X, response, method, grid):
    scale, (l1, l2, fusion) = penalized_scale(X, method), strengths(method, grid, 0)
    beta, intercept = cp.Variable(X.shape[1]), cp.Variable()
    factors, gaps = factors_of(method, X.shape[1]), differences(method, X.shape[1]) @ beta
    rough = 0 if not fusion else cp.norm1(gaps) if method.name == "l1_fused_lasso" else cp.sum_squares(gaps) / 2
    penalty = (
        l1 * factors @ cp.abs(beta) + l2 * cp.sum_squares(cp.multiply(np.sqrt(factors), beta)) / 2 + fusion * rough
    )
    cp.Problem(cp.Minimize(convex_loss(response, X / scale @ beta, intercept) + penalty)).solve(cp.CLARABEL)
    return float(intercept.value or 0), beta.value / scale


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
@pytest.mark.parametrize(("size", "standardize", "free"), [((60, 10), True, (2, 3, 7)), ((24, 45), False, (5,))])
@pytest.mark.parametrize("name", PENALISED)
def test_every_penalty_agrees_with_cvxpy(name, size, standardize, free, family):
    X, response = simulate(len(name), family=family, size=size, ties="breslow")
    method = Estimator(name, standardize, 0.3, free, two_chains(size[1]))
    path = fit(X, response, method, 0.03, 0.05)
    intercept, coefficients = by_cvxpy(X, response, method, path.grid)
    ours = objective(X, response, method, path.grid, 0, path.intercepts[0], path.coefficients[0])
    assert path.converged[0]
    assert path.objectives[0] == pytest.approx(ours, rel=1e-10)
    assert ours <= objective(X, response, method, path.grid, 0, intercept, coefficients) + 1e-12
    assert path.coefficients[0] == pytest.approx(coefficients, abs=2e-3)


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
@pytest.mark.parametrize("shape", ["tall", "wide", "collinear", "badly_scaled"])
@pytest.mark.parametrize("name", PENALISED[1:])
def test_default_grids_converge_from_nearly_null_to_nearly_free(name, shape, family):
    X, response = simulate(1, shape, family)
    method = Estimator(name, standardize=name not in WITH_FUSION, chains=two_chains(X.shape[1]))
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=6, n_lambda_fusion=3))
    assert path.converged.all()
    if name != "l1_fused_lasso":
        assert kkt_residuals(X, response, method, path).max() <= 1e-7
    if shape == "wide" and name != "smoothed":
        spread = path.predict(X).std(axis=1)
        assert spread[0] < 0.02 * spread[-1]


@pytest.mark.parametrize("size", [(70, 12), (25, 60)])
@pytest.mark.parametrize("name", ["smoothed", "l2_fused_ridge", "l2_fused_lasso"])
def test_a_graph_takes_the_place_of_the_chain(name, size):
    X, response = simulate(2, family="gaussian", size=size)
    edges = np.random.default_rng(0).integers(size[1], size=(2 * size[1], 2))
    method = Estimator(name, edges=edges[edges[:, 0] != edges[:, 1]])
    assert kkt_residuals(X, response, method, fit(X, response, method, 0.2, 0.5))[0] <= 1e-9


@pytest.mark.parametrize("fusion", [0, 1e-12])
@pytest.mark.parametrize("name", ["l2_fused_lasso", "l1_fused_lasso"])
def test_no_fusion_is_the_lasso(name, fusion):
    X, response = simulate(3, "wide")
    expected = fit(X, response, Estimator("lasso"), 0.04).coefficients
    assert fit(X, response, Estimator(name), 0.04, fusion).coefficients == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", WITH_FUSION)
def test_huge_fusion_leaves_one_value_a_chain(name):
    X, response = simulate(4, size=(90, 12))
    chains = [np.arange(4), np.arange(4, 12)]
    path = fit(X, response, Estimator(name, False, chains=chains), 1e-3, 1e5)
    beta = path.coefficients[0]
    assert path.converged[0]
    assert max(np.ptp(beta[chain]) for chain in chains) <= (0 if name == "l1_fused_lasso" else 1e-5)
    assert abs(beta[0] - beta[-1]) > 0.01


def test_neighbours_in_a_segment_are_exactly_equal():
    X, response = simulate(5, "wide")
    method = Estimator("l1_fused_lasso", False)
    gaps = np.abs(np.diff(solve(X, response, method, make_grid(X, response, method)).coefficients))
    assert ((gaps > 0).sum(axis=1) <= 2 * len(X)).all()
    assert not ((gaps > 0) & (gaps < 1e-10)).any()


@pytest.mark.parametrize("name", WITH_FUSION)
def test_a_constant_column_gets_zero_and_its_neighbours_are_linked(name):
    X, response = simulate(6)
    with_constant = fit(np.insert(X, 3, 2.5, axis=1), response, Estimator(name), 0.01, 0.1).coefficients[0]
    assert with_constant == pytest.approx(np.insert(fit(X, response, Estimator(name), 0.01, 0.1).coefficients[0], 3, 0))


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
@pytest.mark.parametrize("shape", ["tall", "wide", "collinear"])
@pytest.mark.parametrize("name", ["lasso", "l2_fused_lasso"])
def test_gradient_ascent_reaches_the_same_optimum(name, shape, family):
    X, response = simulate(7, shape, family)
    expected = fit(X, response, Estimator(name, unpenalized=(1,)), 0.02, 0.05)
    path = fit(X, response, Estimator(name, unpenalized=(1,), solver="gradient_ascent"), 0.02, 0.05)
    assert path.converged[0]
    assert path.objectives == pytest.approx(expected.objectives, rel=1e-10)
    assert path.columns.tolist() == expected.columns.tolist()


def test_a_chain_whose_level_separates_gets_the_stated_ridge():
    X, _ = simulate(8, size=(30, 40))
    total = X[:, :10].sum(axis=1)
    response, method = (
        Response(Binomial(), (total > 0) * 1.0),
        Estimator("smoothed", False, chains=np.split(np.arange(40), [10])),
    )
    path = fit(X, response, method, fusion=1.0)
    assert path.converged[0]
    assert path.separated[0].tolist() == list(range(10))
    pull = loss_and_slope(response, path.predict(X)[0])[1] @ total
    assert pull == pytest.approx(-SEPARATION_RIDGE * total.var() * path.coefficients[0, :10].mean(), rel=1e-4)


@pytest.mark.parametrize("name", PENALISED)
def test_an_unpenalised_feature_that_separates_is_named(name):
    X, response = simulate(9, size=(40, 6))
    X[:, 4] = response.y + 0.1 * np.tanh(X[:, 4])
    path = fit(X, response, Estimator(name, unpenalized=(4,)), 0.05, 0.05)
    assert path.converged[0]
    assert 4 in path.separated[0]


def test_absolute_fusion_alone_leaves_levels_free():
    X, response = simulate(10, size=(50, 20))
    method, grid = Estimator("l1_fused_lasso", False, chains=two_chains(20)), Grid(np.zeros(1), np.array([0.05]))
    path = solve(X, response, method, grid, tolerance=FINAL_TOLERANCE)
    assert path.coefficients[0] == pytest.approx(by_cvxpy(X, response, method, grid)[1], abs=1e-3)


def test_a_very_wide_elastic_net_needs_no_dense_hessian():
    X, response = simulate(11, size=(20, 1500))
    method = Estimator("elastic_net", alpha=0.01)
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=5))
    assert np.count_nonzero(path.coefficients[-1]) > 300
    assert kkt_residuals(X, response, method, path).max() <= 1e-7


def test_centred_profiles_do_not_let_smoothing_fit_their_rounding():
    X, response = simulate(12, size=(50, 40))
    centred, method = X - X.mean(axis=1, keepdims=True), Estimator("smoothed", False, chains=two_chains(40))
    path = fit(centred.round(8), response, method, fusion=2.0)
    assert path.coefficients == pytest.approx(fit(centred, response, method, fusion=2.0).coefficients, abs=1e-6)
    assert path.coefficients.sum() == pytest.approx(0, abs=1e-6)


def test_strong_squared_fusion_on_a_long_graph():
    X, response = simulate(13, size=(25, 150))
    ladder = np.array([(j, j + step) for step in (1, 2) for j in range(150 - step)])
    method = Estimator("l2_fused_lasso", False, edges=ladder)
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=4, n_lambda_fusion=3))
    assert kkt_residuals(X, response, method, path).max() <= 1e-7
