import numba
import numpy as np
import pytest

from pathwise.solvers.kernels.squared_fusion import chain_signs


@pytest.fixture(scope="module")
def compiled():
    return numba.njit(chain_signs)


@pytest.mark.parametrize("fusion", [1e-9, 0.1, 30, 1e5])
@pytest.mark.parametrize("ridge", [1e-6, 1e-2, 10])
@pytest.mark.parametrize("size", [1, 2, 400])
def test_the_signs_solve_the_problem(compiled, size, ridge, fusion):
    rng, D = np.random.default_rng(size), np.diff(np.eye(size), axis=0)
    hessian = ridge * np.eye(size) + fusion * D.T @ D
    for l1 in (0.01, 0.3, 1.5):
        b, signs, x = rng.standard_normal(size) + np.sin(np.arange(size) / 20), np.empty(size), np.zeros(size)
        compiled(b, fusion, ridge, l1, signs)
        on = signs != 0
        x[on] = np.linalg.solve(hessian[np.ix_(on, on)], (b - l1 * signs)[on])
        assert np.array_equal(np.sign(x), signs)
        assert np.all(np.abs(b - hessian @ x)[~on] <= l1 + 1e-9)
