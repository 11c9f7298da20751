from dataclasses import replace

import numpy as np
import pytest

from pathwise.solvers.design import make_design
from pathwise.solvers.kernels.losses import information, losses_and_gradients
from pathwise.solvers.problem import Estimator
from tests.solvers.oracle import loss_and_slope, simulate, with_rows

COX_ROWS = [(), ("weights",), ("strata", "weights"), ("start",), ("weights", "offset", "start", "strata")]
LOSSES = [
    *(("binomial", "efron", rows) for rows in [(), ("weights", "offset")]),
    *(("cox", ties, rows) for ties in ("efron", "breslow") for rows in COX_ROWS),
]


def simulate_rows(seed, family, size, ties, rows):
    X, response = simulate(seed, family=family, size=size, ties=ties)  # at most 12 distinct times
    return X, with_rows(response, seed, *rows) if rows else response


@pytest.mark.parametrize(("family", "ties", "rows"), LOSSES)
@pytest.mark.parametrize("seed", range(5))
def test_gradient_and_hessian_match_finite_differences(seed, family, ties, rows):
    X, response = simulate_rows(seed, family, (60, 4), ties, rows)
    design = make_design(X, response, Estimator())
    Z, beta = design.Z, np.random.default_rng(seed).standard_normal(5)
    above, slopes_above = losses_and_gradients(design.loss, (beta + 1e-5 * np.eye(5)) @ Z)
    below, slopes_below = losses_and_gradients(design.loss, (beta - 1e-5 * np.eye(5)) @ Z)
    gradient = Z @ losses_and_gradients(design.loss, beta[None] @ Z)[1][0]
    assert gradient == pytest.approx((above - below) / 2e-5, abs=1e-8)
    assert information(Z, design.loss, beta @ Z) == pytest.approx((slopes_above - slopes_below) @ Z.T / 2e-5, abs=1e-8)


@pytest.mark.parametrize(("family", "ties", "rows"), LOSSES)
@pytest.mark.parametrize("spread", [1e-3, 1, 30, 5000])
def test_losses_hold_for_any_size_of_linear_predictor(spread, family, ties, rows):
    X, response = simulate_rows(0, family, (1500, 2), ties, rows)
    design = make_design(X, response, Estimator())
    eta = spread * (X[:, 0] + 1)
    values, slopes = losses_and_gradients(design.loss, eta[None, design.rows].copy())
    value, slope = loss_and_slope(response, eta + design.y_mean)
    assert values[0] == pytest.approx(value, rel=1e-13)
    assert slopes[0] == pytest.approx(slope[design.rows], rel=1e-11, abs=1e-17)
    assert np.isfinite(information(design.Z, design.loss, eta[design.rows])).all()


@pytest.mark.parametrize("spread", [3, 30, 300, 30_000])
@pytest.mark.parametrize("seed", range(4))
def test_the_risk_of_rows_that_left_does_not_drown_those_that_stay(seed, spread):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 80, 200).astype(float)
    response = replace(simulate(seed, family="cox", size=(200, 1))[1], time=time, start=time - rng.integers(1, 9, 200))
    X, response = rng.standard_normal((200, 2)), with_rows(response, seed, "weights")
    design = make_design(X, response, Estimator())
    eta = spread * (X[:, 0] + (seed - 1) * time / 20)
    values, slopes = losses_and_gradients(design.loss, eta[None, design.rows].copy())
    value, slope = loss_and_slope(response, eta)
    assert values[0] == pytest.approx(value, rel=1e-12)
    assert slopes[0] == pytest.approx(slope[design.rows], abs=1e-12)
    step = 1e-4 * X[:, 1] / design.scales[1]
    curvature = (loss_and_slope(response, eta + step)[1] - loss_and_slope(response, eta - step)[1]) @ step / 2e-8
    assert information(design.Z, design.loss, eta[design.rows])[2, 2] == pytest.approx(curvature, abs=1e-7)
