"""Weights, strata and entry times in the metrics, against repeated rows and against counting pair by pair."""

import numpy as np
import pytest
from statsmodels.api import GLM, add_constant, families

from pathwise import weighting
from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.metrics.concordance import concordance, concordance_influence
from pathwise.metrics.intervals import Z
from pathwise.metrics.partial_likelihood import baseline_hazard, cox_derivatives, cox_log_likelihood
from pathwise.metrics.survival import FollowUp, kaplan_meier

FAMILIES = [Binomial(), Gaussian(), Cox("breslow")]


def weighted_and_repeated(family, seed=0):
    rng = np.random.default_rng(seed)
    eta, weights = rng.normal(size=90).round(1), rng.integers(1, 5, 90)
    y = (rng.logistic(size=90) < eta) * 1.0 if family.has_events else eta + rng.normal(size=90)
    response, rows = Response(family, y, np.ceil(5 * rng.exponential(np.exp(-eta)))), np.repeat(np.arange(90), weights)
    return (Response(family, y, response.time, weights * 1.0), eta), (response.take(rows), eta[rows])


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_whole_weights_give_the_metrics_of_repeated_rows_with_wider_intervals(family):
    weighted, repeated = weighted_and_repeated(family)
    got, expected = family.block(*weighted), family.block(*repeated)
    for name in expected.keys() - {"n", "events", "confusion", "chi_squared"}:
        if name.endswith("_low"):
            assert got[name] < expected[name]
        elif not name.endswith("_high"):
            assert got[name] == pytest.approx(expected[name], rel=1e-7), name
    for metric in set(family.scores) - ({"deviance"} if family.has_time else set()):
        scores = [family.score(metric, response, np.stack([eta, -eta])) for response, eta in (weighted, repeated)]
        assert scores[0] == pytest.approx(scores[1]), metric
        if metric not in ("auc", "concordance"):
            chance = [family.no_information(metric, response, eta[None]) for response, eta in (weighted, repeated)]
            assert chance[0] == pytest.approx(chance[1]), metric


def test_whole_weights_give_the_curves_of_repeated_rows():
    got, expected = (Binomial().curves(*each) for each in weighted_and_repeated(Binomial()))
    assert (got.roc, got.risk_distribution) == (expected.roc, expected.risk_distribution)
    assert got.decision.model == pytest.approx(expected.decision.model)
    cox = FAMILIES[2]
    weighted, repeated = weighted_and_repeated(cox)
    [hazard], [of_repeated] = cox.baseline_hazards(*weighted, 1), cox.baseline_hazards(*repeated, 1)
    assert hazard.cumulative == pytest.approx(of_repeated.cumulative)
    survival = [kaplan_meier(cox.follow_up(response), np.arange(9.0))[0] for response, _ in (weighted, repeated)]
    assert survival[0] == pytest.approx(survival[1])


def test_the_calibration_slopes_error_is_the_sandwich():
    (response, eta), _ = weighted_and_repeated(Binomial())
    fit = GLM(response.y, add_constant(eta), families.Binomial(), freq_weights=response.weights).fit(tol=1e-12)
    scores = add_constant(eta) * (response.weights * (response.y - fit.fittedvalues))[:, None] @ fit.cov_params()
    block = Binomial().block(response, eta)
    assert block["calibration_slope_high"] == pytest.approx(fit.params[1] + Z * np.linalg.norm(scores[:, 1]), rel=1e-5)


def test_weighted_quantiles_and_medians_are_those_of_repeated_rows():
    rng = np.random.default_rng(0)
    values, weights, shares = rng.normal(size=(12, 40)), rng.integers(1, 4, 12), np.linspace(0, 1, 23)
    assert weighting.quantiles(values[:, 0], shares, weights * 1.0) == pytest.approx(
        np.quantile(values[:, 0].repeat(weights), shares)
    )
    values[rng.random(values.shape) < 0.2] = np.nan
    assert weighting.medians(values, weights / 7) == pytest.approx(np.nanmedian(values.repeat(weights, axis=0), axis=0))


def intervals(seed, ties="efron"):
    rng = np.random.default_rng(seed)
    start, eta = rng.integers(0, 5, 50) * 1.0, rng.normal(size=50).round(1)
    time, event = start + rng.integers(1, 6, 50), (rng.random(50) < 0.6) * 1.0
    return FollowUp(event, time, ties, rng.uniform(0.2, 3, 50), start, rng.integers(3, size=50)), eta


@pytest.mark.parametrize("seed", range(5))
def test_the_concordance_counts_the_pairs_of_one_stratum_that_were_at_risk_together(seed):
    f, eta = intervals(seed)
    t, extra = f.time[:, None], np.random.default_rng(seed).uniform(1, 2, 50)
    outlives = (f.time > t) | ((f.time == t) & (f.event == 0))
    pairs = (
        f.event[:, None] * outlives * (f.start < t) * (f.strata == f.strata[:, None]) * np.outer(f.weights, f.weights)
    )
    wins = (1 + np.sign(eta[:, None] - eta)) / 2
    assert concordance(f, eta[None])[0] == pytest.approx(np.average(wins, weights=pairs))
    pairs *= extra[:, None]
    value, influence = concordance_influence(f, eta, extra)
    excess = pairs * (wins - value)
    assert value == pytest.approx(np.average(wins, weights=pairs))
    assert influence == pytest.approx((excess.sum(axis=0) + excess.sum(axis=1)) / pairs.sum())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_partial_likelihood_and_its_derivatives_with_everything(ties):
    f, eta = intervals(0, ties)
    expected = 0
    for stratum, time in set(zip(f.strata[f.event == 1], f.time[f.event == 1], strict=True)):
        at_risk = (f.strata == stratum) & (f.start < time) & (f.time >= time)
        dying, risks = at_risk & (f.time == time) & (f.event == 1), f.weights * np.exp(eta)
        gone = np.arange(dying.sum()) / dying.sum() * (ties == "efron")
        competing = np.log(risks[at_risk].sum() - gone * risks[dying].sum())
        expected += f.weights[dying] @ eta[dying] - f.weights[dying].mean() * competing.sum()
    x, h = np.cos(np.arange(50.0)), 1e-4
    below, at, above = cox_log_likelihood(f, eta + np.outer([-h, 0, h], x))
    residuals, information = cox_derivatives(f, x[None], eta)
    assert at == pytest.approx(expected)
    assert (residuals.sum(), information[0, 0]) == pytest.approx(
        ((above - below) / (2 * h), (2 * at - above - below) / h**2), rel=1e-4
    )


def test_splitting_follow_up_into_intervals_changes_nothing():
    (response, eta), _ = weighted_and_repeated(Cox())
    whole, cut = Cox().follow_up(response), response.time / 2
    parts = FollowUp(
        np.r_[0 * cut, whole.event], np.r_[cut, whole.time], "efron", np.tile(whole.weights, 2), np.r_[0 * cut, cut]
    )
    twice, times = np.tile(eta, 2), np.arange(9.0)
    assert cox_log_likelihood(parts, twice[None]) == pytest.approx(cox_log_likelihood(whole, eta[None]))
    assert concordance(parts, twice[None]) == pytest.approx(concordance(whole, eta[None]))
    assert baseline_hazard(parts, twice).cumulative == pytest.approx(baseline_hazard(whole, eta).cumulative)
    assert np.array(kaplan_meier(parts, times)) == pytest.approx(np.array(kaplan_meier(whole, times)))
