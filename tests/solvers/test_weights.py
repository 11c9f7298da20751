"""Weights and offsets, for every family and method."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from pathwise.families import Binomial
from pathwise.solvers.grids import make_grid
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import Estimator, Grid
from pathwise.solvers.solve import knots, solve
from pathwise.spec.methods import METHODS
from tests.solvers.oracle import kkt_residuals, null_predictor, simulate, with_rows

FAMILIES = ["gaussian", "logit", "probit", "cloglog", "cox"]
PENALIZED = [name for name, method in METHODS.items() if method.penalized and not method.homotopy]
LINKS = {"logit": sm.families.links.Logit, "probit": sm.families.links.Probit, "cloglog": sm.families.links.CLogLog}
PAIRS = [(m, f) for m in METHODS for f in FAMILIES if ("binomial" if f in LINKS else f) in METHODS[m].families]


def problem(family, size, *rows, seed=0, ties="efron"):
    X, response = simulate(seed, family="binomial" if family in LINKS else family, size=size, ties=ties)
    if family in LINKS:
        response = replace(response, family=Binomial(family))
    return X, with_rows(response, seed, *rows)


def fit(X, response, method, **options):
    grid = make_grid(X, response, method, n_lambda=4, n_lambda_fusion=2, **options)
    return solve(X, response, method, grid, tolerance=1e-10)


@pytest.mark.parametrize(("name", "family"), [pair for pair in PAIRS if pair[0] != "firth"])
def test_whole_weights_on_any_scale_equal_repeated_rows(name, family):
    X, response = problem(family, (70, 6), ties="breslow")
    counts = np.random.default_rng(0).integers(0, 4, 70)
    rows = np.repeat(np.arange(70), counts)
    method = Estimator(name, unpenalized=[2] if METHODS[name].penalized else [])
    weighted = fit(X, replace(response, weights=counts * 1e-7), method)
    repeated = fit(X[rows], replace(response, weights=None).take(rows), method)
    assert weighted.converged.all()
    for axis, expected in vars(repeated.grid).items():
        assert getattr(weighted.grid, axis) == (None if expected is None else pytest.approx(expected, rel=1e-8))
    if family == "cox":  # the logarithm of each risk set's total grows with the number of rows
        shift = np.average(response.y, weights=counts) * np.log(len(rows) / np.count_nonzero(counts))
        weighted = replace(weighted, objectives=weighted.objectives + shift)
    for field in ("coefficients", "intercepts", "objectives", "means", "scales"):
        assert getattr(weighted, field) == pytest.approx(getattr(repeated, field), abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("size", [(90, 8), (40, 120)])
@pytest.mark.parametrize("name", [name for name in PENALIZED if name not in ("l1_fused_lasso", "group_lasso")])
def test_paths_meet_their_conditions_with_every_row_array(name, size, family):
    X, response = problem(family, size)
    method = Estimator(name)
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=6, n_lambda_fusion=2))
    assert path.converged.all()
    assert kkt_residuals(X, response, method, path).max() < 1e-7


@pytest.mark.parametrize("family", FAMILIES)
def test_the_first_lambda_is_the_least_that_leaves_the_null_model(family):
    X, response = problem(family, (80, 5))
    largest = make_grid(X, response, Estimator()).lambdas[0]
    path = solve(X, response, Estimator(), Grid(largest * np.array([1, 0.999])))
    assert (path.coefficients != 0).sum(axis=1).tolist() == [0, 1]
    assert path.predict(X, response.offset)[0] == pytest.approx(null_predictor(response) + response.offset)


def test_knots_are_lasso_solutions():
    X, response = problem("gaussian", (40, 60))
    path = knots(X, response, Estimator("lars"))
    assert path.converged.all()
    assert kkt_residuals(X, response, Estimator(), path).max() < 1e-9


@pytest.mark.parametrize("family", FAMILIES[:-1])
@pytest.mark.parametrize("clustered", [False, True])
def test_estimates_and_sandwiches_agree_with_statsmodels(family, clustered):
    X, response = problem(family, (150, 3), seed=3)
    X, kept = X * [1, 10, 0.1] + 3, response.weights > 0
    patients = np.arange(150) // (3 if clustered else 1)
    expected = sm.GEE(
        response.y[kept],
        sm.add_constant(X[kept]),
        patients[kept],
        family=sm.families.Binomial(LINKS[family]()) if family in LINKS else sm.families.Gaussian(),
        offset=response.offset[kept],
        weights=response.weights[kept],
    ).fit(ctol=1e-9, maxiter=200)
    path = solve(X, response, Estimator("newton"), Grid(), clusters=patients if clustered else None)
    assert np.append(path.intercepts, path.coefficients) == pytest.approx(expected.params, rel=1e-6)
    assert path.covariance == pytest.approx(expected.cov_robust, rel=1e-5)


def test_one_cluster_gives_no_covariance():
    X, response = simulate(0, size=(60, 2))
    assert solve(X, response, Estimator("newton"), Grid(), clusters=np.zeros(60, np.intp)).covariance is None


@pytest.mark.parametrize("link", LINKS)
def test_firth_maximises_the_penalised_likelihood_with_weights_of_mean_one(link):
    X, response = problem(link, (40, 2))
    A, w = sm.add_constant(X), response.weights / response.weights[response.weights > 0].mean()
    inverse = LINKS[link]()

    def penalized(beta):
        eta = A @ beta + response.offset
        p = inverse.inverse(eta)
        information = A.T * (w * inverse.inverse_deriv(eta) ** 2 / (p * (1 - p))) @ A
        return w @ np.log(np.where(response.y, p, 1 - p)) + np.linalg.slogdet(information)[1] / 2

    path = fit(X, response, Estimator("firth"))
    beta = np.append(path.intercepts, path.coefficients)
    assert [(penalized(beta + h) - penalized(beta - h)) / 2e-5 for h in 1e-5 * np.eye(3)] == pytest.approx(
        np.zeros(3), abs=1e-5
    )


def test_firths_sandwich_claims_no_precision_under_separation():
    X, response = simulate(0, size=(200, 1))
    X = (response.y * (X[:, 0] > 0))[:, None]
    plain = fit(X, response, Estimator("firth"))
    weighted = fit(X, replace(response, weights=np.full(200, 3.0)), Estimator("firth"))
    assert weighted.coefficients == pytest.approx(plain.coefficients)
    assert weighted.covariance == pytest.approx(plain.covariance, rel=0.05)


def test_a_row_without_weight_cannot_hide_separation():
    X, response = simulate(0, size=(50, 1))
    y = np.append(X[0, 0] < 0, X[1:, 0] > 0) * 1.0
    assert not fit(X, replace(response, y=y, weights=np.ones(50)), Estimator("newton")).separated
    assert fit(X, replace(response, y=y, weights=np.arange(50.0)), Estimator("newton")).separated[0].tolist() == [0]


def test_a_wide_offset_does_not_upset_the_fit():
    X, response = simulate(0, size=(300, 2))
    offset = 40 + 12 * np.random.default_rng(0).standard_normal(300)
    y = (np.random.default_rng(1).random(300) < expit(offset - 40 + X[:, 0])) * 1.0
    path = fit(X, replace(response, y=y, offset=offset), Estimator("newton"))
    assert path.converged[0]
    assert (y - expit(path.predict(X, offset)[0])) @ sm.add_constant(X) == pytest.approx(np.zeros(3), abs=1e-8)


@pytest.mark.parametrize(
    ("family", "name", "left"), [("gaussian", "newton", 1e-6), ("gaussian", "ridge", 0.01), ("logit", "lasso", 0.2)]
)
def test_one_step_leaves_a_weighted_row_out(family, name, left):
    X, response = problem(family, (80, 4))
    response.weights[0] = response.weights.sum() / 4
    method, rows = Estimator(name, False), np.arange(80)
    path = fit(X, response, method, lambdas=0.3 if name == "ridge" else 0.01)
    refits = (solve(X[rows != i], response.take(rows != i), method, path.grid, tolerance=1e-11) for i in rows)
    exact = np.array([refit.predict(X, response.offset)[0, i] for i, refit in enumerate(refits)])
    errors = np.abs(approximate_loo(X, response, method, path)[0] - exact)
    assert errors.mean() < left * np.abs(path.predict(X, response.offset)[0] - exact).mean()
    assert errors[(rows == 0) | (response.weights == 0)].max() < 1e-5
