"""The fast code against each metric's definition, pair by pair, and at the edges."""

import json

import numpy as np
import pytest
from scipy.special import expit, logit, logsumexp
from scipy.stats import mannwhitneyu

from pathwise.arrays import CELLS_IN_CACHE
from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.metrics.curves import calibration_at
from pathwise.metrics.partial_likelihood import baseline_hazard, cox_log_likelihood
from pathwise.metrics.prognosis import Baseline, Prognosis
from pathwise.metrics.scores import no_information, row_losses
from pathwise.metrics.survival import FollowUp, kaplan_meier

Y = np.array([0, 0, 1, 0, 1, 0, 1, 1.0])
P = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9])


def block(response, *arguments):
    return response.family.block(response, *arguments)


def curves(response, *arguments):
    return response.family.curves(response, *arguments)


def scores(response, eta, metrics):
    return {metric: response.family.score(metric, response, eta) for metric in metrics}


def tied_problem(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(6, 70)
    eta = np.stack([np.zeros(n), rng.normal(size=n).round(), rng.normal(size=n)])
    return rng.permutation(n) % 2.0, rng.integers(0, 6, n).astype(float), eta


@pytest.mark.parametrize("seed", range(10))
def test_rank_scores_count_pairs(seed):
    y, time, eta = tied_problem(seed)
    wins = (1 + np.sign(eta[:, :, None] - eta[:, None, :])) / 2
    outlived = (y[:, None] == 1) & ((time[:, None] < time) | ((time[:, None] == time) & (y == 0)))
    got = scores(Response(Binomial(), y), eta, ["auc"]) | scores(Response(Cox(), y, time), eta, ["concordance"])
    assert got["auc"] == pytest.approx(wins[:, y[:, None] > y].mean(axis=1))
    assert got["concordance"] == pytest.approx(wins[:, outlived].mean(axis=1))


def test_points_keep_their_order_when_scored_in_blocks():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=CELLS_IN_CACHE // 2).astype(float)
    eta = rng.normal(size=(5, len(y))) + np.arange(5)[:, None] * y
    got = scores(Response(Binomial(), y), eta, ["auc", "brier"])
    wins = mannwhitneyu(eta[:, y == 1], eta[:, y == 0], axis=1).statistic
    assert got["auc"] == pytest.approx(wins / (y.sum() * (1 - y).sum()))
    assert got["brier"] == pytest.approx(((y - expit(eta)) ** 2).mean(axis=1))


@pytest.mark.parametrize("metric", ["deviance", "brier", "pearson", "error", "mse", "mae"])
def test_no_information_is_the_mean_over_all_pairs(metric):
    y, time, eta = tied_problem(0)
    y = time if metric in ("mse", "mae") else y
    pairs = row_losses(metric, y[:, None, None], eta)
    assert no_information(metric, y, eta) == pytest.approx(pairs.mean(axis=(0, 2)))


def test_partial_likelihood_survives_a_huge_spread():
    y, time, eta = tied_problem(1)
    huge = 900 * eta[2] - 500 * time
    expected = sum(huge[i] - logsumexp(huge[time >= time[i]]) for i in np.flatnonzero(y))
    assert cox_log_likelihood(FollowUp(y, time, "breslow"), huge[None])[0] == pytest.approx(expected)


def test_binomial_block():
    got = block(Response(Binomial(), Y), logit(P), 0.5)
    likelihood = np.log(np.where(Y, P, 1 - P)).sum()
    assert got["confusion"] == {"tp": 3, "fp": 1, "tn": 3, "fn": 1}
    expected = {
        "auc": 13 / 16,
        "log_likelihood": likelihood,
        "deviance": -likelihood / 4,
        "sse": ((Y - P) ** 2).sum(),
        "pearson": ((Y - P) ** 2 / (P * (1 - P))).mean(),
        "error": 0.25,
        "specificity_at_full_sensitivity": 0.5,
    }
    assert {name: got[name] for name in expected} == pytest.approx(expected)


def test_gaussian_block():
    got = block(Response(Gaussian(), np.array([1.0, 2, 3, 6])), np.array([1.0, 3, 3, 4]))
    assert (got["mse"], got["mae"], got["r2"]) == pytest.approx((1.25, 0.75, 1 - 5 / 14))


def test_deviance_is_not_clipped():
    assert block(Response(Binomial(), np.array([0.0, 1])), np.array([2000.0, 2000]))["deviance"] == 2000


@pytest.mark.parametrize("scale", [1e-6, 1, 300])
def test_calibration_slope_follows_the_predictions_scale(scale):
    slope = block(Response(Binomial(), Y), logit(P))["calibration_slope"]
    got = block(Response(Binomial(), Y), scale * logit(P) + 40)
    assert got["calibration_slope"] * scale == pytest.approx(slope, rel=1e-6)
    assert expit(scale * logit(P) + 40 + got["calibration_intercept"]).sum() == pytest.approx(Y.sum())


@pytest.mark.parametrize(
    ("y", "eta", "undefined"),
    [
        (np.ones(4), np.arange(4.0), ["auc", "specificity", "calibration_intercept"]),
        (Y, np.zeros(8), ["calibration_slope", "npv"]),
        (Y, 2000 * Y - 1000, ["calibration_slope"]),
        (np.zeros(1), np.zeros(1), ["auc", "sensitivity"]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_is_undefined_is_null(y, eta, undefined):
    assert [block(Response(Binomial(), y), eta)[name] for name in undefined] == [None] * len(undefined)
    prognosis = Prognosis([Baseline.of(baseline_hazard(FollowUp(Y, P), P))], eta)
    for family in (Binomial(), Gaussian(), Cox()):
        response = Response(family, y, np.arange(len(y), dtype=float))
        json.dumps([block(response, eta), curves(response, eta, prognosis).model_dump()], allow_nan=False)


@pytest.mark.parametrize(("sensitivity", "expected"), [(1.0, 0.3), (0.75, 0.5), pytest.param(None, 0.3, id="youden")])
def test_threshold_rules(sensitivity, expected):
    threshold = Binomial().choose_threshold(Response(Binomial(), Y), logit(P), sensitivity)
    assert threshold == pytest.approx(expected)
    assert threshold <= expected


def test_binomial_curves():
    got = curves(Response(Binomial(), Y), logit(P))
    assert np.trapezoid(got.roc.sensitivity, got.roc.false_positive_rate) == pytest.approx(13 / 16)
    at = got.decision.threshold.index(0.25)
    assert (got.decision.model[at], got.decision.treat_all[at]) == pytest.approx((4 / 8 - 2 / 8 / 3, 0.5 - 0.5 / 3))


def test_a_true_model_looks_calibrated():
    rng = np.random.default_rng(0)
    eta = rng.normal(size=5000)
    binomial = curves(Response(Binomial(), (rng.random(5000) < expit(eta)) * 1.0), eta)
    assert binomial.calibration.observed == pytest.approx(binomial.calibration.predicted, abs=0.05)
    assert len(binomial.roc.sensitivity) <= 200

    death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, 5000)
    response = Response(Cox(), (death < censoring) * 1.0, np.minimum(death, censoring))
    cox = curves(response, eta, Prognosis([Baseline.of(*Cox().baseline_hazards(response, eta, 1))], eta))
    at_one = calibration_at(cox, 1.0)
    assert at_one.observed == pytest.approx(at_one.predicted, abs=0.04)
    lowest = Cox().follow_up(response).take(eta.argsort()[:1000])
    assert at_one.observed[0] == pytest.approx(1 - kaplan_meier(lowest, np.ones(1))[0][0])
    assert calibration_at(cox, 1e6).n == [group.n for group in cox.risk_groups if group.survival[-1] == 0]
