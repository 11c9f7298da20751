import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from pathwise.families import Binomial, Cox, Response
from pathwise.solvers.problem import FINAL_TOLERANCE, CollinearError, Estimator, Grid
from pathwise.solvers.solve import solve
from tests.solvers.oracle import simulate


def newton(X, response, name="newton"):
    return solve(np.asarray(X, float), response, Estimator(name), Grid(), tolerance=FINAL_TOLERANCE)


def classes(*y):
    return Response(Binomial(), np.array(y, float))


@pytest.mark.parametrize(
    ("family", "ties"), [("binomial", "efron"), ("gaussian", "efron"), ("cox", "efron"), ("cox", "breslow")]
)
def test_estimates_and_errors_agree_with_statsmodels(family, ties):
    X, response = simulate(0, family=family, size=(150, 5), ties=ties)
    X = X * [1, 10, 0.1, 1, 1] + 3
    if family == "cox":
        expected = sm.PHReg(response.time, X, response.y, ties=ties).fit()
    else:
        expected = (sm.Logit if family == "binomial" else sm.OLS)(response.y, sm.add_constant(X)).fit(disp=0)
    path, first = newton(X, response), int(family == "cox")
    assert np.append(path.intercepts, path.coefficients)[first:] == pytest.approx(expected.params, rel=1e-7)
    assert path.covariance[first:, first:] == pytest.approx(expected.cov_params(), rel=1e-6)


def test_the_trace_starts_from_zero_and_falls():
    iterations = newton(*simulate(1)).iterations
    assert (iterations[0].objective, iterations[0].step) == (pytest.approx(np.log(2)), 0)
    assert np.all(np.diff([step.objective for step in iterations]) <= 1e-15)
    assert 3 < len(iterations) < 12
    assert iterations[-1].kkt_residual <= 1e-9


def test_a_step_that_overshoots_is_halved():
    X = np.append([1.0, 1.0, 1.0], np.zeros(60))[:, None]
    time = np.append([1.0, 2.0, 4.0], np.arange(3.0, 63.0) + 0.5)
    path = newton(X, Response(Cox(), np.ones(63), time))
    assert path.converged[0]
    assert 0 < min(step.step for step in path.iterations[1:]) < 1


def test_dependent_columns_are_named():
    X, response = simulate(2, size=(60, 4))
    with pytest.raises(CollinearError) as raised:
        newton(np.column_stack([X[:, :2], 3 + X[:, 0] - 2 * X[:, 1], X[:, 2:], np.ones(60)]), response)
    assert raised.value.columns.tolist() == [2]


def test_more_columns_than_rows_are_dependent():
    with pytest.raises(CollinearError) as raised:
        newton(*simulate(2, "wide"))
    assert raised.value.columns.tolist() == list(range(29, 300))


def test_all_of_wdbc_separates():
    X, y = load_breast_cancer(return_X_y=True)
    path = newton(X, classes(*y))
    assert (path.converged[0], path.covariance) == (False, None)
    assert np.array_equal(path.predict(X)[0] > 0, y)
    assert newton(X[:, :10], classes(*y)).converged[0]


def test_partial_separation_names_every_column_that_takes_part():
    X, response = simulate(3, size=(90, 2))
    only_cases, only_controls = np.zeros(90), np.zeros(90)
    only_cases[np.flatnonzero(response.y)[:3]] = only_controls[np.flatnonzero(1 - response.y)[:1]] = 1
    path = newton(np.column_stack([X[:, 0], only_cases, X[:, 1], only_controls]), response)
    assert path.separated[0].tolist() == [1, 3]
    assert not path.converged[0]


def test_a_sliver_of_overlap_is_not_separation():
    path = newton([[-900], [-2], [-1], [1e-4], [-1e-4], [1], [2], [900]], classes(0, 0, 0, 0, 1, 1, 1, 1))
    assert path.converged[0]


def test_the_verdict_matches_the_dual_programme_on_small_tables():
    verdicts = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X, y = rng.integers(0, 3, (12, 3)).astype(float), np.arange(12) % 3 == 0
        signed = sm.add_constant(X) * (2 * y - 1)[:, None]
        overlap = linprog(np.zeros(12), A_eq=signed.T, b_eq=np.zeros(4), bounds=(1, None)).success
        assert newton(X, classes(*y)).converged[0] == overlap
        verdicts.append(overlap)
    assert 10 < sum(verdicts) < 50


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_monotone_partial_likelihood_is_reported(ties):
    X, response = simulate(4, family="cox", size=(80, 2), ties=ties)
    never_dies = (response.y == 0) & (X[:, 0] > 0)
    path = newton(np.column_stack([X, never_dies]), response)
    assert (path.converged[0], path.separated[0].tolist()) == (False, [2])


@pytest.mark.parametrize("separated", [False, True])
def test_firth_solves_its_modified_score_equations(separated):
    X, response = simulate(5, size=(40, 4))
    y = (X[:, 0] > 0) * 1.0 if separated else response.y
    path, full = newton(X, classes(*y), "firth"), sm.add_constant(X)
    risk = expit(path.predict(X)[0])
    information = full.T * (risk * (1 - risk)) @ full
    leverage = np.einsum("ij,jk,ik->i", full, np.linalg.inv(information), full) * risk * (1 - risk)
    assert path.converged[0]
    assert np.abs((y - risk + leverage * (0.5 - risk)) @ full).max() < 1e-8
    assert path.covariance == pytest.approx(np.linalg.inv(information))
    penalised = np.log(np.where(y, risk, 1 - risk)).sum() + np.linalg.slogdet(information)[1] / 2
    assert path.objectives[0] == pytest.approx(-penalised / 40)


def test_firth_adds_a_half_to_each_cell_of_a_table():
    path = newton([[0]] * 5 + [[1]] * 3, classes(0, 0, 0, 1, 1, 1, 1, 1), "firth")
    assert path.coefficients[0, 0] == pytest.approx(np.log(3.5 * 3.5 / (0.5 * 2.5)))


def test_firth_is_finite_on_all_of_wdbc():
    X, y = load_breast_cancer(return_X_y=True)
    assert newton(X, classes(*y), "firth").converged[0]
