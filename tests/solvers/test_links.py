import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog
from scipy.special import erfcx
from sklearn.datasets import load_breast_cancer

from pathwise import InvalidInputError, fit_path
from pathwise.families import Binomial, Response
from pathwise.solvers.design import make_design
from pathwise.solvers.grids import make_grid
from pathwise.solvers.kernels.losses import information, losses_and_gradients, row_curvatures
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import FINAL_TOLERANCE, PATH_TOLERANCE, Estimator, Grid
from pathwise.solvers.solve import solve
from tests.solvers import oracle

STATSMODELS = {"probit": sm.families.links.Probit(), "cloglog": sm.families.links.CLogLog()}
pytestmark = pytest.mark.parametrize("link", STATSMODELS)


def simulate(link, *args, **options):
    X, response = oracle.simulate(*args, **options)
    return X[:, X.std(axis=0) > 0], Response(Binomial(link), response.y)  # the oracle would fuse constant columns


def newton(link, X, y, name="newton"):
    response = Response(Binomial(link), np.array(y, float))
    return solve(np.array(X, float), response, Estimator(name), Grid(), tolerance=FINAL_TOLERANCE)


def one_row(link, y):
    loss = make_design(np.eye(2), Response(Binomial(link), np.array([0.0, 1.0])), Estimator()).loss
    return loss._replace(y=np.array([y]), weights=np.ones(1))


@pytest.mark.parametrize("y", [0.0, 1.0])
def test_the_loss_and_its_derivatives_hold_far_into_the_tails(link, y):
    loss, sizes = one_row(link, y), np.append(np.geomspace(1e-3, 500, 150), [5.999, 6.001, 9.21, 9.22])
    eta = np.concatenate([-sizes, sizes])
    values, slopes = losses_and_gradients(loss, eta[:, None].copy())
    expected_values, expected_slopes = oracle.LINK_LOSSES[link](y, eta)
    assert values == pytest.approx(expected_values, rel=1e-13, abs=1e-15)
    assert slopes[:, 0] == pytest.approx(expected_slopes, rel=1e-10, abs=1e-300)
    if link == "probit":
        mistakes = (1 - 2 * y) * eta > 0
        mills = np.sqrt(2 / np.pi) / erfcx(np.abs(eta[mistakes]) / np.sqrt(2))
        assert np.abs(slopes[mistakes, 0]) == pytest.approx(mills, rel=1e-13)
    above, below = (losses_and_gradients(loss, eta[:, None] + step)[1][:, 0] for step in (1e-5, -1e-5))
    curvatures = [row_curvatures(loss, np.array([one]))[0] for one in eta]
    assert curvatures == pytest.approx((above - below) / 2e-5, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("y", [0.0, 1.0])
@pytest.mark.parametrize("eta", [-1e6, -800.0, 800.0, 1e6])
def test_nothing_overflows(link, y, eta):
    loss, etas = one_row(link, y), np.array([[eta]])
    value, slope = losses_and_gradients(loss, etas)
    assert np.isfinite([value[0], slope[0, 0], information(np.ones((1, 1)), loss, etas[0])[0, 0]]).all()
    assert 0 < row_curvatures(loss, etas[0])[0] < np.inf


def test_estimates_and_expected_information_agree_with_statsmodels(link):
    X, response = simulate(link, 0, size=(150, 5))
    X = X * [1, 10, 0.1, 1, 1] + 3
    glm = sm.GLM(response.y, sm.add_constant(X), sm.families.Binomial(STATSMODELS[link]))
    expected, path = glm.fit(tol=1e-13, tol_criterion="params"), newton(link, X, response.y)
    assert np.append(path.intercepts, path.coefficients) == pytest.approx(expected.params, rel=1e-8)
    assert path.covariance == pytest.approx(expected.cov_params(), rel=1e-6)
    assert len(path.iterations) < 12
    assert fit_path(X, response.y, method="newton", link=link).coefficients == pytest.approx(path.coefficients)


@pytest.mark.parametrize("shape", oracle.SHAPES)
@pytest.mark.parametrize("name", ["lasso", "ridge", "elastic_net", "smoothed", "l2_fused_ridge", "l2_fused_lasso"])
def test_paths_meet_the_optimality_conditions(link, name, shape):
    (X, response), estimator = simulate(link, 1, shape), Estimator(name)
    path = solve(X, response, estimator, make_grid(X, response, estimator, n_lambda=8, n_lambda_fusion=3))
    assert path.converged.all()
    assert not path.separated
    assert oracle.kkt_residuals(X, response, estimator, path).max() <= PATH_TOLERANCE


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_the_l1_fused_lasso_meets_the_optimality_conditions(link, shape):
    (X, response), estimator = simulate(link, 2, shape), Estimator("l1_fused_lasso", False)
    path = solve(X, response, estimator, Grid(np.array([0.01]), np.array([0.03])), tolerance=FINAL_TOLERANCE)
    beta, D = path.coefficients[0], oracle.differences(estimator, X.shape[1])
    slope = oracle.loss_and_slope(response, path.predict(X)[0])[1]
    # Some subgradient of the penalty must cancel the loss's gradient.
    bounds = [(np.sign(each),) * 2 if abs(each) > 1e-12 else (-1, 1) for each in np.append(beta, D @ beta)]
    subgradients = np.hstack([0.01 * np.eye(len(beta)), 0.03 * D.T])
    assert linprog(np.zeros(len(bounds)), A_eq=subgradients, b_eq=-slope @ X, bounds=bounds).success
    assert path.converged[0]
    assert beta.any()
    assert abs(slope.sum()) < 1e-9


@pytest.mark.parametrize("name", ["lasso", "l2_fused_lasso"])
def test_gradient_ascent_reaches_the_same_optimum(link, name):
    X, response = simulate(link, 3)
    grid = make_grid(X, response, Estimator(name), lambdas=0.02, lambda_fusion=0.05)
    by_ascent, expected = (
        solve(X, response, Estimator(name, solver=solver), grid, tolerance=FINAL_TOLERANCE)
        for solver in ("gradient_ascent", "auto")
    )
    assert by_ascent.converged[0]
    assert by_ascent.coefficients == pytest.approx(expected.coefficients, abs=1e-7)


def test_a_lasso_path_runs_from_the_null_model_to_near_separation(link):
    X, y = load_breast_cancer(return_X_y=True)
    path = fit_path(X, y, link=link)
    assert path.intercepts[0] == pytest.approx(STATSMODELS[link](y.mean()))
    assert not path.coefficients[0].any()
    assert path.coefficients[1].any()
    assert path.converged.all()


@pytest.mark.parametrize("separated", [False, True])
def test_firth_maximises_the_likelihood_times_the_jeffreys_prior(link, separated):
    X, response = simulate(link, 5, size=(40, 4))
    y, full = (X[:, 0] > 0) * 1.0 if separated else response.y, sm.add_constant(X)

    def fisher(beta):
        as_event, as_non_event = (oracle.LINK_LOSSES[link](label, full @ beta) for label in (1, 0))
        variance = sum(np.exp(-loss) * slope**2 for loss, slope in (as_event, as_non_event))
        return full.T * variance @ full

    def objective(beta):
        return (oracle.LINK_LOSSES[link](y, full @ beta)[0].sum() - np.linalg.slogdet(fisher(beta))[1] / 2) / 40

    path = newton(link, X, y, "firth")
    beta = np.append(path.intercepts, path.coefficients)
    assert path.converged[0]
    assert path.objectives[0] == pytest.approx(objective(beta), rel=1e-12)
    assert max(abs(objective(beta + step) - objective(beta - step)) for step in 1e-5 * np.eye(5)) / 2e-5 < 1e-8
    assert path.covariance == pytest.approx(np.linalg.inv(fisher(beta)))


def test_separation_is_found_just_where_the_logit_finds_it(link):
    verdicts = []
    for seed in range(60):
        X, y = np.random.default_rng(seed).integers(0, 3, (12, 3)), np.arange(12) % 3 == 0
        path, expected = newton(link, X, y), newton("logit", X, y)
        assert (path.converged[0], bool(path.separated)) == (expected.converged[0], bool(expected.separated))
        verdicts.append(path.converged[0])
    assert 10 < sum(verdicts) < 50
    assert newton(link, *load_breast_cancer(return_X_y=True)).separated
    assert newton(link, [[-900], [-2], [-1], [1e-4], [-1e-4], [1], [2], [900]], [0, 0, 0, 0, 1, 1, 1, 1]).converged[0]


@pytest.mark.parametrize("name", ["newton", "firth", "ridge", "lasso", "l1_fused_lasso"])
def test_approximate_loo_gets_most_of_the_way(link, name):
    (X, response), estimator, rows = simulate(link, 1, size=(100, 6)), Estimator(name, False), np.arange(100)
    grid = make_grid(X, response, estimator, lambdas=0.01, lambda_fusion=0.01)
    path = solve(X, response, estimator, grid)
    exact = [solve(X[rows != i], response.take(rows != i), estimator, grid).predict(X[[i]])[0, 0] for i in rows]
    error = np.abs(approximate_loo(X, response, estimator, path)[0] - exact).mean()
    assert error < 0.2 * np.abs(path.predict(X)[0] - exact).mean()


def test_fit_path_refuses_a_link_that_does_not_apply(link):
    X, response = simulate(link, 0)
    with pytest.raises(InvalidInputError, match="`link` means nothing"):
        fit_path(X, response.y, family="gaussian", link=link)
    with pytest.raises(InvalidInputError, match="`link` must be one of"):
        fit_path(X, response.y, link=link.upper())
