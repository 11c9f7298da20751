import numpy as np
import pytest

from pathwise.solvers.grids import make_grid
from pathwise.solvers.loo import approximate_loo
from pathwise.solvers.problem import Estimator
from pathwise.solvers.solve import solve
from tests.solvers.oracle import simulate


def three_ways(X, response, method, level):
    grid = make_grid(X, response, method, lambdas=level, lambda_fusion=level)
    path, rows = solve(X, response, method, grid, tolerance=1e-11), np.arange(len(X))
    refits = (solve(X[rows != i], response.take(rows != i), method, grid, tolerance=1e-11) for i in rows)
    exact = np.array([refit.predict(X[i : i + 1])[0, 0] for i, refit in enumerate(refits)])
    return approximate_loo(X, response, method, path)[0], exact, path.predict(X)[0]


@pytest.mark.parametrize("size", [(30, 5), (20, 50)])
@pytest.mark.parametrize("name", ["ridge", "smoothed", "l2_fused_ridge"])
def test_one_step_is_exact_for_a_quadratic_objective(name, size):
    approximate, exact, _ = three_ways(*simulate(0, family="gaussian", size=size), Estimator(name, False), 0.7)
    assert approximate == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("name", ["newton", "ridge", "lasso", "l2_fused_lasso", "l1_fused_lasso"])
def test_one_step_gets_most_of_the_way_for_classes(name):
    approximate, exact, apparent = three_ways(*simulate(1, size=(100, 6)), Estimator(name, False), 0.01)
    assert np.abs(approximate - exact).mean() < 0.2 * np.abs(apparent - exact).mean()


def test_a_row_with_full_leverage_is_refitted():
    X, response = simulate(2, family="gaussian", size=(25, 3))
    approximate, exact, _ = three_ways(np.column_stack([X, np.arange(25) == 7]), response, Estimator("newton"), None)
    assert approximate == pytest.approx(exact, abs=1e-6)
