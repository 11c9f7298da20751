import numpy as np
import pytest

from pathwise.solvers.design import make_design
from pathwise.solvers.kernels.losses import information, losses_and_gradients
from pathwise.solvers.problem import Estimator
from tests.solvers.oracle import loss_and_slope, simulate

LOSSES = [("binomial", "efron"), ("cox", "efron"), ("cox", "breslow")]


@pytest.mark.parametrize(("family", "ties"), LOSSES)
@pytest.mark.parametrize("seed", range(5))
def test_gradient_and_hessian_match_finite_differences(seed, family, ties):
    X, response = simulate(seed, family=family, size=(60, 4), ties=ties)  # at most 12 distinct times
    design = make_design(X, response, Estimator())
    Z, beta = design.Z, np.random.default_rng(seed).standard_normal(5)
    above, slopes_above = losses_and_gradients(design.loss, (beta + 1e-5 * np.eye(5)) @ Z)
    below, slopes_below = losses_and_gradients(design.loss, (beta - 1e-5 * np.eye(5)) @ Z)
    gradient = Z @ losses_and_gradients(design.loss, beta[None] @ Z)[1][0]
    assert gradient == pytest.approx((above - below) / 2e-5, abs=1e-8)
    assert information(Z, design.loss, beta @ Z) == pytest.approx((slopes_above - slopes_below) @ Z.T / 2e-5, abs=1e-8)


@pytest.mark.parametrize(("family", "ties"), LOSSES)
@pytest.mark.parametrize("spread", [1e-3, 1, 30, 5000])
def test_losses_hold_for_any_size_of_linear_predictor(spread, family, ties):
    X, response = simulate(0, family=family, size=(1500, 2), ties=ties)
    design = make_design(X, response, Estimator())
    eta = spread * (X[:, 0] + 1)
    values, slopes = losses_and_gradients(design.loss, eta[None, design.rows].copy())
    value, slope = loss_and_slope(response, eta)
    assert values[0] == pytest.approx(value, rel=1e-13)
    assert slopes[0] == pytest.approx(slope[design.rows], rel=1e-11, abs=1e-17)
    assert np.isfinite(information(design.Z, design.loss, eta[design.rows])).all()
