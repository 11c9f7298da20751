import numpy as np
import pytest
from scipy import optimize, stats

from pathwise.reports import tabulation
from pathwise.reports.wording import number, p_value
from pathwise.training import profile_intervals
from tests.support.jobs import matrix_of, run, simulate, with_gaps

COLUMNS = simulate(rows=40, features=2)
# No event has x2, so its likelihood has no maximum without the penalty.
SEPARATED = COLUMNS | {"x1": 100 * COLUMNS["x1"] + 7, "x2": (COLUMNS["y"] == 0) * (np.arange(40) % 3 == 0) * 1}
DISTRIBUTIONS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


def likelihood_ratio(columns, link, held, coefficient):
    """By the definition, with a general optimiser."""
    X, y, link = matrix_of(columns), columns["y"], DISTRIBUTIONS[link]
    Z = np.column_stack([np.ones(len(y)), (X - X.mean(axis=0)) / X.std(axis=0)])

    def loss(beta):
        eta = Z @ beta
        events, others = link.logcdf(eta), link.logsf(eta)
        weights = np.exp(2 * link.logpdf(eta) - events - others)
        return -np.where(y, events, others).sum() - np.linalg.slogdet(Z.T * weights @ Z)[1] / 2

    value = coefficient * X[:, held].std()
    free = optimize.minimize(loss, np.zeros(Z.shape[1]))
    return 2 * (
        optimize.minimize(lambda rest: loss(np.insert(rest, held + 1, value)), np.delete(free.x, held + 1)).fun
        - free.fun
    )


@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_the_interval_inverts_the_penalised_likelihood_ratio(link):
    inference = run(SEPARATED, method="firth", outcome={"column": "y", "link": link}).model.inference
    for held in (1, 2):
        profile = inference[f"x{held}"].profile
        bounds = np.log([profile.low, profile.high]) if link == "logit" else [profile.low, profile.high]
        ratios = [likelihood_ratio(SEPARATED, link, held, value) for value in (*bounds, 0.0)]
        assert bounds[0] < bounds[1]
        assert stats.chi2.sf(ratios, 1) == pytest.approx([0.05, 0.05, profile.p], rel=1e-4)


def test_imputed_copies_widen_the_interval_as_rubins_rules_do_in_a_large_sample():
    columns = with_gaps(simulate(rows=600, features=2, signal=(0.6, -0.4)), share=0.4)
    pooled = run(columns, method="firth", prepare={"impute": {"method": "pmm", "copies": 20}}).model.inference["x0"]
    single = run(columns, method="firth", prepare={"impute": {"method": "pmm", "copies": 1}}).model.inference["x0"]
    widths = [np.log(each.high / each.low) for each in (pooled.profile, pooled, single.profile)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)
    assert widths[0] > 1.1 * widths[2]
    assert pooled.profile.low < pooled.odds_ratio < pooled.profile.high


def test_past_the_budget_the_flattest_likelihood_is_profiled_and_the_rest_are_marked(monkeypatch):
    monkeypatch.setattr(profile_intervals, "WORK", 40 * 4**2)
    model = run(SEPARATED, method="firth").model
    assert [name for name, each in model.inference.items() if each.profile] == ["x2"]
    rows, profile = {row.label: row.cells for row in tabulation.coefficients(model).rows}, model.inference["x2"].profile
    assert rows["x2"][2].aside == f"{number(profile.low, 4)} to {number(profile.high, 4)}"
    assert rows["x2"][3].text == p_value(profile.p)
    assert rows["x0"][2].aside.endswith("Wald")


def test_profiling_can_be_cancelled():
    def checkpoints(method):
        calls = []
        run(SEPARATED, method=method, progress=lambda *_: calls.append(None))
        return len(calls)

    assert checkpoints("firth") > checkpoints("newton") + 10


def test_newton_has_no_profile():
    assert {each.profile for each in run(COLUMNS, method="newton").model.inference.values()} == {None}
