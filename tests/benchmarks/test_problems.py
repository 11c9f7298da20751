"""The benchmarks' judge must itself be right, and able to say no."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, LogisticRegression
from statsmodels.duration.hazard_regression import PHReg

from benchmarks.problems import Problem, orthonormalized, simulate
from pathwise.families import Binomial, Cox, Gaussian, Response


def gaussian(X, y, random):
    y = y + random.normal(size=len(y))
    fit = ElasticNet(alpha=0.05, l1_ratio=0.7, tol=1e-14, max_iter=10**5).fit(X, y)
    return Problem(X, Response(Gaussian(), y), np.array([0.05]), l1_share=0.7), [fit.intercept_, *fit.coef_]


def binomial(X, y, random):
    fit = LogisticRegression(C=1 / (0.05 * len(y)), solver="newton-cholesky", tol=1e-14).fit(X, y)
    return Problem(X, Response(Binomial(), y), np.array([0.05]), l1_share=0), [*fit.intercept_, *fit.coef_[0]]


def cox(X, y, random):
    time = random.integers(1, 10, len(y)).astype(float)
    fit = PHReg(time, X, y, ties="breslow").fit()
    return Problem(X, Response(Cox(), y, time), np.zeros(1)), [0, *fit.params]


def weighted(X, y, random):
    weights = random.uniform(0.5, 2, len(y))
    fit = LogisticRegression(C=1 / (0.05 * weights.sum()), solver="newton-cholesky", tol=1e-14).fit(X, y, weights)
    problem = Problem(X, Response(Binomial(), y, weights=weights), np.array([0.05]), l1_share=0)
    return problem, [*fit.intercept_, *fit.coef_[0]]


def delayed(X, y, random):
    start, strata = random.integers(0, 5, len(y)) + 0.5, random.integers(0, 2, len(y))
    time = np.ceil(start) + random.integers(0, 9, len(y))
    fit = PHReg(time, X, y, entry=start, strata=strata, ties="breslow").fit()
    return Problem(X, Response(Cox(), y, time, start=start, strata=strata), np.zeros(1)), [0, *fit.params]


def grouped(X, y, random):
    """With every column orthonormal, the group lasso shrinks each group's least squares."""
    X = orthonormalized(X, X.shape[1])
    least_squares = (y @ X / len(y)).reshape(-1, 4)
    shrunk = least_squares * np.maximum(1 - 0.07 * 2 / np.linalg.norm(least_squares, axis=1, keepdims=True), 0)
    assert 0 < np.count_nonzero(shrunk) < shrunk.size
    return Problem(X, Response(Gaussian(), y), np.array([0.07]), group_size=4), [y.mean(), *shrunk.ravel()]


@pytest.mark.parametrize("solved", [gaussian, binomial, cox, weighted, delayed, grouped])
def test_the_residual_is_zero_at_the_optimum_alone(solved):
    X, response = simulate(200, 20)
    problem, optimum = solved(X, response.y, np.random.default_rng(0))
    answer = np.array([optimum])
    assert problem.kkt_residual(answer) < 1e-9
    assert problem.kkt_residual(answer * 1.001) > 1e-5
    assert problem.kkt_residual(answer * 0) > 0.1
    with pytest.raises(ValueError, match="1 of the path's 2 points"):
        replace(problem, lambdas=np.array([1, 0.05])).kkt_residual(answer)


def test_simulated_neighbours_correlate_as_stated():
    X, _ = simulate(20_000, 20)
    assert X.std(axis=0) == pytest.approx(1, abs=0.03)
    assert np.diag(np.corrcoef(X.T), 1) == pytest.approx(0.8, abs=0.02)
