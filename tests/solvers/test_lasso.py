from dataclasses import replace

import numpy as np
import pytest

from pathwise.families import Binomial, Response
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import FINAL_TOLERANCE, Estimator, Grid
from pathwise.solvers.solve import solve
from tests.solvers.oracle import SHAPES, kkt_residuals, objective, simulate

LASSO = Estimator("lasso")


def default_path(X, response, method=LASSO, **grid):
    return solve(X, response, method, make_grid(X, response, method, **grid))


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_path_meets_the_optimality_conditions(seed, standardize, shape, family):
    X, response = simulate(seed, shape, family)
    method = Estimator("lasso", standardize)
    path = default_path(X, response, method, n_lambda=12 if family == "cox" else 100)
    assert path.converged.all()
    independent = kkt_residuals(X, response, method, path)
    assert independent.max() <= 1e-7
    assert path.kkt_residuals == pytest.approx(np.maximum(independent, 0), abs=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_single_small_lambda_is_solved_to_the_final_tolerance(shape):
    X, response = simulate(3, shape)
    grid = make_grid(X, response, LASSO).take([99])
    path = solve(X, response, LASSO, grid, tolerance=FINAL_TOLERANCE)
    assert kkt_residuals(X, response, LASSO, path)[0] <= 1e-9
    expected = objective(X, response, LASSO, grid, 0, path.intercepts[0], path.coefficients[0])
    assert path.objectives[0] == pytest.approx(expected, abs=1e-11)


def test_rows_beyond_one_block_count():
    X, response = simulate(0, size=(2345, 9))
    assert kkt_residuals(X, response, LASSO, default_path(X, response, n_lambda=20)).max() <= 1e-7


@pytest.mark.parametrize(("shape", "ratio"), [("tall", 1e-4), ("wide", 1e-2)])
def test_the_grid_starts_where_the_first_feature_enters(shape, ratio):
    X, response = simulate(1, shape)
    path = default_path(X, response)
    top = np.abs((response.y - response.y.mean()) @ (X / X.std(axis=0))).max() / len(X)
    assert path.grid.lambdas[[0, -1]] == pytest.approx([top, top * ratio], rel=1e-12)
    assert not path.coefficients[0].any()
    assert path.coefficients[1].any()


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_units_order_and_layout_of_columns_do_not_matter(shape):
    X, response = simulate(2, shape)
    expected = default_path(X, response).predict(X)
    rescaled = X * np.append([1e9, 1e-9], np.ones(X.shape[1] - 2))
    shuffled = X[:, np.random.default_rng(0).permutation(X.shape[1])]
    for variant in (rescaled, shuffled, np.asfortranarray(X), np.repeat(X, 2, axis=1)[:, ::2]):
        assert default_path(variant, response).predict(variant) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("solver", ["auto", "gradient_ascent"])
def test_the_first_of_duplicated_columns_takes_the_coefficient(solver):
    X, response = simulate(4)
    copies = np.column_stack([X, X[:, 0], 273.15 - 1.8 * X[:, 1]])
    path = default_path(copies, response, Estimator("lasso", solver=solver), n_lambda=10)
    assert not path.coefficients[:, -2:].any()
    assert path.coefficients[:, :-2] == pytest.approx(default_path(X, response, n_lambda=10).coefficients, abs=1e-5)


def test_constancy_is_relative_to_a_columns_size():
    X, response = simulate(5, size=(80, 3))
    X[:, 1] = np.where(response.y == 1, 0.1 + 0.2, 0.3) * 1e9  # differs by rounding alone
    X[:, 2] = 1e-15 * (X[:, 2] + response.y)
    last = default_path(X, response).coefficients[-1]
    assert last[1] == 0
    assert last[2] > 0


def test_one_feature():
    X, response = simulate(6, size=(50, 1))
    assert kkt_residuals(X, response, LASSO, default_path(X, response)).max() <= 1e-7


@pytest.mark.parametrize("name", ["lasso", "ridge", "smoothed", "l2_fused_lasso", "l1_fused_lasso", "newton"])
@pytest.mark.parametrize("column", [[1.0, 1, 1, -1, -1, -1], [5.0] * 6])
def test_no_signal_gives_the_intercept_alone(name, column):
    X, response = np.array(column)[:, None], Response(Binomial(), np.array([1.0, 0, 0, 1, 0, 0]))
    path = default_path(X, response, Estimator(name))
    assert path.converged.all()
    assert np.abs(path.coefficients).max() < 1e-12
    assert path.intercepts == pytest.approx(np.log(0.5))


def test_a_grid_that_ends_in_zero_ends_in_the_unpenalised_fit():
    X, response = simulate(7, size=(150, 5))
    path = default_path(X, response, lambdas=[0.01, 0, 0.1])
    assert path.grid.lambdas.tolist() == [0.1, 0.01, 0]
    assert path.coefficients[2] == pytest.approx(solve(X, response, Estimator("newton"), Grid()).coefficients[0])


def test_zero_on_wide_data_is_marked_as_separated():
    path = default_path(*simulate(7, "wide"), lambdas=[0.05, 0])
    assert path.converged.tolist() == [True, False]
    assert list(path.separated) == [1]


def test_a_checkpoint_can_cancel_a_long_path_midway():
    X, response = simulate(0, size=(400, 8000))
    calls = []

    def third_time():
        calls.append(None)
        if len(calls) == 3:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        solve(X, response, LASSO, make_grid(X, response, LASSO), checkpoint=third_time)


def test_a_path_in_several_stretches_with_a_growing_working_set():
    X, response = simulate(1, size=(400, 4000))
    path = default_path(X, response)
    assert np.count_nonzero(path.coefficients[-1]) > 200
    assert kkt_residuals(X, response, LASSO, path).max() <= 1e-7


@pytest.mark.parametrize(("family", "features"), [("binomial", 3), ("binomial", 41), ("gaussian", 41), ("cox", 200)])
def test_tall_data_that_is_large_enough_to_be_screened(family, features):
    X, response = simulate(2, family=family, size=(510_000 // features, features))
    for path in (default_path(X, response), solve(X, response, LASSO, Grid(np.array([1e-4])))):
        ends = np.unique(np.linspace(0, len(path.grid) - 1, 4, dtype=int))
        some = replace(path, grid=path.grid.take(ends), intercepts=path.intercepts[ends], values=path.values[ends])
        assert path.converged.all()
        assert kkt_residuals(X, response, LASSO, some).max() <= 1e-7
