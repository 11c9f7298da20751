from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Lasso
from threadpoolctl import threadpool_info

from pathwise.errors import InvalidInputError
from pathwise.solvers.api import fit_path
from pathwise.solvers.threads import one_blas_thread
from tests.solvers.oracle import simulate

X, RESPONSE = simulate(0, size=(60, 6))
Y = RESPONSE.y


def test_the_default_is_a_logistic_lasso_path_and_the_input_is_untouched():
    original = X.copy()
    path = fit_path(X, Y.astype(bool))
    assert (path.coefficients.shape, path.intercepts.shape) == ((100, 6), (100,))
    assert path.kkt_residuals.max() <= 1e-7
    assert np.array_equal(X, original)


def test_the_scale_of_lambda_is_scikit_learns():
    path = fit_path(X.tolist(), X[:, 0] + Y, family="gaussian", lambdas=0.05, standardize=False)
    expected = Lasso(0.05, tol=1e-12).fit(X, X[:, 0] + Y)
    assert path.coefficients[0] == pytest.approx(expected.coef_, abs=1e-8)
    assert path.intercepts[0] == pytest.approx(expected.intercept_)


def test_groups_need_not_be_contiguous():
    path = fit_path(
        X, Y, method="l1_fused_lasso", lambdas=1e-3, lambda_fusion=9, groups=list("aabbab"), standardize=False
    )
    beta = path.coefficients[0]
    assert beta[0] == beta[1] == beta[4] != beta[2] == beta[3] == beta[5]


def test_cox_takes_time_and_event():
    path = fit_path(X, np.column_stack([np.exp(-X[:, 0]), Y]), family="cox", lambdas=0.1)
    assert (path.coefficients[0].argmax(), path.intercepts[0]) == (0, 0)
    assert path.predict(np.eye(6))[:, 0] == pytest.approx(np.exp(path.coefficients[0]))


@pytest.mark.parametrize(
    ("link", "theirs"), [("logit", sm.families.links.Logit), ("cloglog", sm.families.links.CLogLog)]
)
def test_predictions_with_weights_and_an_offset_are_statsmodels(link, theirs):
    weights, offset = np.arange(60) % 3 + 1, np.linspace(-0.5, 0.5, 60)
    path = fit_path(X[:, :3], Y, lambdas=[0, 9], link=link, weights=weights, offset=offset)
    design = sm.add_constant(X[:, :3])
    glm = sm.GLM(Y, design, sm.families.Binomial(theirs()), offset=offset, freq_weights=weights).fit(tol=1e-13)
    new = {"X": X[:5, :3], "offset": offset[-5:]}
    assert path.predict(**new)[:, 1] == pytest.approx(glm.predict(design[:5], offset=offset[-5:]), abs=1e-6)
    assert path.predict(**new, kind="link")[:, 0] == pytest.approx(path.intercepts[0] + offset[-5:])


@pytest.mark.parametrize(
    ("fitted_offset", "arguments", "words"),
    [
        (Y, {}, "fitted with an `offset`"),
        (Y, {"offset": [1]}, "each row"),
        (None, {"offset": Y}, "Leave it out"),
        (None, {"X": X[0]}, "6 features"),
        (None, {"X": X * np.nan}, "missing"),
        (None, {"kind": "class"}, "`kind`"),
    ],
)
def test_what_predict_refuses(fitted_offset, arguments, words):
    with pytest.raises(InvalidInputError, match=words):
        fit_path(X, Y, lambdas=0.1, offset=fitted_offset).predict(**{"X": X, **arguments})


def test_separation_warns():
    with pytest.warns(UserWarning, match="Columns 0 separate"):
        assert not fit_path(X[:, :1], X[:, 0] > 0, method="newton").converged[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"y": Y + 1}, "as 0 and 1"),
        ({"y": Y[1:]}, "shape"),
        ({"y": 0 * Y}, "lack events"),
        ({"y": np.where(Y, "M", "B")}, "numbers only"),
        ({"X": np.where(X > 2, np.nan, X)}, "missing"),
        ({"X": np.where(X > 2, np.inf, X)}, "infinite"),
        ({"X": np.hstack([X, X]), "method": "newton"}, "depend linearly"),
        ({"method": "lars"}, "gaussian"),
        ({"method": "lassoo"}, "one of"),
        ({"lambdas": [-1]}, "not negative"),
        ({"lambda_fusion": 1}, "Leave it out"),
        ({"method": "smoothed", "groups": [1, 2]}, "one label"),
        ({"weights": Y - 0.5}, "not negative"),
        ({"weights": 0 * Y}, "not all 0"),
        ({"weights": Y}, "lack events"),
        ({"weights": [1, 2]}, "each row"),
        ({"offset": np.where(Y, np.nan, 0)}, "offset is missing"),
        ({"strata": Y}, "need the Cox family"),
        ({"start": Y}, "need the Cox family"),
        ({"family": "cox", "y": np.column_stack([Y + 1, Y]), "start": Y + 1 - 1e-12}, "not before"),
        ({"family": "cox", "y": np.column_stack([Y + 1, Y]), "strata": np.where(Y, np.nan, 0)}, "none missing"),
    ],
)
def test_refusals_name_the_cause(arguments, words):
    with pytest.raises(InvalidInputError, match=words):
        fit_path(**{"X": X, "y": Y, **arguments})


def test_threads_agree_and_leave_blas_as_it_was():
    before = [library["num_threads"] for library in threadpool_info()]
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(lambda _: fit_path(X, Y).coefficients, range(12)))
    assert all(np.array_equal(path, paths[0]) for path in paths)
    assert [library["num_threads"] for library in threadpool_info()] == before


def test_the_last_thread_to_leave_lifts_a_limit_that_another_set():
    def blas():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    first, second = one_blas_thread(), one_blas_thread()
    before = blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert blas() == {1}
        assert blas() == before
