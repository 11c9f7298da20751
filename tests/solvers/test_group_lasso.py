from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg

import pathwise
from pathwise.families import Binomial
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import FINAL_TOLERANCE, Estimator, Grid
from pathwise.solvers.solve import solve
from tests.solvers.oracle import SHAPES, convex_loss, loss_and_slope, null_predictor, simulate

FAMILIES = ["binomial", "gaussian", "cox"]


def grouped(p, seed=0, **options):
    """Groups of mixed sizes, whose features are scattered over the columns."""
    labels = np.unique(np.random.default_rng(seed).integers(p // 3, size=p), return_inverse=True)[1]
    return Estimator("group_lasso", groups=labels, **options)


def groups_of(X, method):
    """Each group's centred columns, an orthonormal basis of them, and what multiplies λ times its SD."""
    for label in np.unique(method.groups):
        columns = np.flatnonzero(method.groups == label)
        centred = X[:, columns] - X[:, columns].mean(axis=0)
        if (basis := linalg.orth(centred / np.maximum(centred.std(axis=0), 1e-300), 1e-7)).size:
            factor = 1 if method.factors is None else method.factors[columns[0]]
            yield columns, centred, basis * np.sqrt(len(X)), factor * np.sqrt(basis.shape[1])


def kkt_residuals(X, response, method, path):
    slopes, worst, steepest = np.array([loss_and_slope(response, eta)[1] for eta in path.predict(X)]), 0, 0
    for columns, centred, basis, weight in groups_of(X, method):
        theta = path.coefficients[:, columns] @ centred.T @ basis / len(X)
        length, threshold = np.linalg.norm(theta, axis=1), path.grid.lambdas * weight
        pull = slopes @ basis + theta * (threshold / np.where(length, length, 1))[:, None]
        worst = np.maximum(worst, np.linalg.norm(pull, axis=1) - threshold * (length == 0))
        steepest = max(steepest, np.linalg.norm(loss_and_slope(response, null_predictor(response))[1] @ basis))
    return np.maximum(worst, np.abs(slopes.sum(axis=1))) / steepest


def fit(X, response, method, level):
    return solve(X, response, method, Grid(np.array([level])), tolerance=FINAL_TOLERANCE)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("size", [(60, 12), (24, 45)])
def test_it_agrees_with_cvxpy(size, family):
    X, response = simulate(1, family=family, size=size, ties="breslow")
    method = grouped(size[1])
    factors = np.array([2.5, 0.4, 0, *np.ones(size[1])])[method.groups]
    method = replace(method, factors=factors, unpenalized=np.flatnonzero(factors == 0))
    path, beta, intercept = fit(X, response, method, 0.05), cp.Variable(size[1]), cp.Variable()
    spreads = [weight * cp.norm2(centred @ beta[columns]) for columns, centred, _, weight in groups_of(X, method)]
    objective = convex_loss(response, X @ beta, intercept) + 0.05 * sum(spreads) / np.sqrt(len(X))
    least = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    assert path.objectives[0] == pytest.approx(least, rel=1e-6)
    assert path.coefficients[0] == pytest.approx(beta.value, abs=2e-3)
    assert path.converged[0]
    assert kkt_residuals(X, response, method, path)[0] <= 1e-9


@pytest.mark.parametrize("family", [*FAMILIES, "probit", "cloglog"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_path_is_optimal_and_groups_enter_whole(shape, family):
    X, response = simulate(2, shape, family if family in FAMILIES else "binomial")
    response = response if family in FAMILIES else replace(response, family=Binomial(family))
    method = grouped(X.shape[1])
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=25))
    assert path.converged.all()
    assert kkt_residuals(X, response, method, path).max() <= 1e-7
    assert not path.coefficients[0].any()
    assert fit(X, response, method, 0.999 * path.grid.lambdas[0]).coefficients.any()
    if shape != "binary":  # whose columns can be constant or dependent
        for columns, *_ in groups_of(X, method):
            selected = path.coefficients[:, columns] != 0
            assert (selected.all(axis=1) == selected.any(axis=1)).all()


def test_groups_of_one_give_the_lasso():
    X, response = simulate(3, "wide")
    expected = pathwise.fit_path(X, response.y)
    path = pathwise.fit_path(X, response.y, method="group_lasso", groups=np.arange(300))
    assert path.lambdas == pytest.approx(expected.lambdas)
    assert path.coefficients == pytest.approx(expected.coefficients)
    # One real group, which never enters, sends the others through the group solver.
    labels, factors = np.minimum(np.arange(300), 298), np.append(np.ones(298), [1e6, 1e6])
    mixed = pathwise.fit_path(X, response.y, method="group_lasso", groups=labels, factors=factors, lambdas=0.03)
    alone = pathwise.fit_path(X[:, :298], response.y, lambdas=0.03)
    assert mixed.coefficients[0, :298] == pytest.approx(alone.coefficients[0], abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_do_not_depend_on_a_groups_basis(family):
    X, response = simulate(4, family=family)
    method, rng = grouped(X.shape[1]), np.random.default_rng(0)
    recoded = X @ (rng.standard_normal((14, 14)) * np.equal.outer(method.groups, method.groups)) + rng.normal(size=14)
    paths = [solve(each, response, method, make_grid(each, response, method, n_lambda=8)) for each in (X, recoded)]
    assert paths[1].grid.lambdas == pytest.approx(paths[0].grid.lambdas)
    assert paths[1].predict(recoded) == pytest.approx(paths[0].predict(X), abs=1e-4)


@pytest.mark.parametrize("level", [0, 0.02])
def test_dependent_columns_and_repeated_groups_get_zero_and_change_nothing(level):
    X, response = simulate(5, size=(90, 6))
    labels = np.array([0, 0, 0, 1, 1, 2])
    expected = fit(X, response, Estimator("group_lasso", groups=labels), level).coefficients[0]
    more = np.column_stack([X, X[:, 0], X[:, 1] - X[:, 2], np.ones(90), X[:, 3:5] @ [[1, 2], [3, -1]], -X[:, 5]])
    path = fit(more, response, Estimator("group_lasso", groups=np.append(labels, [0, 0, 1, 3, 3, 4])), level)
    assert path.converged[0]
    assert path.coefficients[0, :6] == pytest.approx(expected, abs=1e-7)
    assert not path.coefficients[0, 6:].any()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_whole_weights_equal_repeated_rows(shape, family):
    X, response = simulate(8, shape, family, ties="breslow")
    method, counts = grouped(X.shape[1]), np.random.default_rng(0).integers(4, size=len(X))
    rows = np.repeat(np.arange(len(X)), counts)
    weighted = fit(X, replace(response, weights=counts * 1.0), method, 0.05)
    assert weighted.coefficients.any()
    assert weighted.coefficients == pytest.approx(
        fit(X[rows], response.take(rows), method, 0.05).coefficients, abs=1e-5
    )


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_entry_times_and_strata(shape):
    X, response = simulate(9, shape, "cox")
    rng, method = np.random.default_rng(0), grouped(X.shape[1])
    response = replace(response, start=response.time * rng.random(len(X)), strata=rng.integers(2, size=len(X)))
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=6, lambda_min_ratio=0.05))
    assert kkt_residuals(X, response, method, path).max() <= 1e-7


@pytest.mark.parametrize("seed", range(6, 10))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_long_jump_on_wide_data_lets_in_more_groups_than_can_stay(family, seed):
    X, response = simulate(seed, "wide", family)
    method = grouped(X.shape[1])
    if family == "cox":
        response = replace(response, start=response.time * np.random.default_rng(0).random(len(X)))
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=2, lambda_min_ratio=0.003))
    assert kkt_residuals(X, response, method, path).max() <= 1e-7


def test_a_group_may_have_more_features_than_there_are_rows():
    X, response = simulate(6, size=(20, 70))
    method = Estimator("group_lasso", groups=np.minimum(np.arange(70) // 2, 10))
    path = solve(X, response, method, make_grid(X, response, method, n_lambda=10))
    assert kkt_residuals(X, response, method, path).max() <= 1e-7


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"groups": None}, "groups"),
        ({"standardize": False}, "standardize"),
        ({"factors": [1, 2, 1, 1]}, "equal within"),
        ({"lambda_fusion": 1}, "lambda_fusion"),
    ],
)
def test_fit_path_refuses_what_has_no_meaning(options, named):
    X, response = simulate(7, size=(30, 4))
    with pytest.raises(pathwise.InvalidInputError, match=named):
        pathwise.fit_path(X, response.y, method="group_lasso", **{"groups": list("aabb"), **options})
