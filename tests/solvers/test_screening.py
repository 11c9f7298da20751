"""The bound that clears features must never clear one that violates its KKT condition."""

import numpy as np
import pytest

from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.solvers.grids import make_grid
from pathwise.solvers.problem import Estimator
from pathwise.solvers.solve import solve


def awkward(kind, rng, rows=240, features=700):
    X = rng.standard_normal((rows, features))
    if kind == "outliers":  # in bytes, all of such a column but one value rounds to nothing
        X[rng.integers(rows, size=features), np.arange(features)] *= 2000
    elif kind == "near copies":  # closer than single precision can tell
        X[:, 1::2] = X[:, ::2] + 1e-6 * X[:, 1::2]
    elif kind == "rare flags":
        X = (X > 1.7) * 1.0
    return X


@pytest.mark.parametrize("kind", ["outliers", "near copies", "rare flags"])
@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_the_conditions_hold_on_every_feature(kind, family):
    rng = np.random.default_rng(1)
    X, weights = awkward(kind, rng), rng.uniform(0.1, 3, 240)
    signal = np.tanh(X[:, :40:4]).sum(axis=1) + rng.logistic(size=len(X))
    y = signal if family == "gaussian" else (signal > np.median(signal)) * 1.0
    response, lasso = (
        Response(Gaussian() if family == "gaussian" else Binomial(), y, weights=weights),
        Estimator("lasso"),
    )
    path = solve(X, response, lasso, make_grid(X, response, lasso, n_lambda=40))

    weights = weights / weights.sum()
    centred = X - weights @ X
    Z = centred / np.sqrt(weights @ centred**2)
    gradients = ((y - response.family.predict(path.predict(X))) * weights) @ Z
    lambdas, signs = path.grid.lambdas[:, None], np.sign(path.coefficients)
    violations = np.where(signs == 0, np.abs(gradients) - lambdas, np.abs(gradients - lambdas * signs))
    assert path.converged.all()
    assert violations.max() <= 1e-7 * lambdas.max()


def test_a_hessian_in_single_precision_does_not_stop_cox_on_near_copies():
    rng = np.random.default_rng(2)
    X = awkward("near copies", rng)
    response = Response(Cox(), (rng.random(len(X)) < 0.7) * 1.0, rng.exponential(np.exp(-X[:, 0] - X[:, 10])))
    path = solve(X, response, Estimator("lasso"), make_grid(X, response, Estimator("lasso"), n_lambda=30))
    assert path.converged.all()
