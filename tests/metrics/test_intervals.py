"""Intervals cover the truth as often as they say, and keep a width at the edges."""

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.metrics.discrimination import delong
from pathwise.metrics.intervals import Z, ranking_interval
from pathwise.metrics.meta_analysis import pool_sites, random_effects
from pathwise.splines import quantile_knots, restricted_cubic


def auc_interval(cases, controls):
    y = np.repeat([1.0, 0.0], [len(cases), len(controls)])
    return ranking_interval([delong(y, np.concatenate([cases, controls]))], np.ones(1))


@pytest.mark.parametrize(("cases", "controls", "auc"), [(20, 80, 0.8), (42, 72, 0.99), (20, 20, 0.5)])
def test_the_aucs_interval_covers(cases, controls, auc):
    rng, shift = np.random.default_rng(0), stats.norm.ppf(auc) * 2**0.5
    _, low, high = np.transpose(
        [auc_interval(rng.normal(shift, 1, cases), rng.normal(0, 1, controls)) for _ in range(300)]
    )
    assert ((low <= auc) & (auc <= high)).mean() >= 0.93
    assert ((low > 0) & (low < high) & (high <= 1)).all()


def test_on_many_rows_the_aucs_interval_is_delongs():
    rng = np.random.default_rng(0)
    cases, controls = rng.normal(1, 1.5, 4000), rng.normal(0, 1, 9000)
    auc, variance, _, _ = delong(np.repeat([1.0, 0.0], [4000, 9000]), np.concatenate([cases, controls]))
    assert auc_interval(cases, controls) == pytest.approx(auc + Z * variance**0.5 * np.array([0, -1, 1]), abs=3e-4)


@pytest.mark.parametrize(("cases", "expected"), [(np.arange(20.0) + 99, 1), (-np.ones(20), 0), (np.zeros(20), 0.5)])
def test_perfect_and_constant_predictions_keep_a_width(cases, expected):
    auc, low, high = auc_interval(cases, np.zeros(30))
    assert 0 <= low <= auc == expected <= high <= 1
    assert high - low > 0.1


def test_the_intervals_of_r2_and_the_concordance_cover():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        eta, death = rng.normal(size=60), rng.exponential(size=60)
        linear = Gaussian().block(Response(Gaussian(), eta + rng.normal(size=60)), eta)
        survival = Cox().block(Response(Cox(), (death < 0.4) * 1.0, np.minimum(death, 0.4)), eta)
        covered.append(
            [
                linear["r2_low"] <= 0.5 <= linear["r2_high"],
                survival["concordance_low"] <= 0.5 <= survival["concordance_high"],
            ]
        )
    assert np.mean(covered, axis=0).min() >= 0.92


def test_the_smooth_curve_follows_a_miscalibration_and_every_row_is_counted():
    rng = np.random.default_rng(0)
    eta = rng.normal(size=20_000)
    y = (rng.logistic(size=len(eta)) < eta / 2 - 1) * 1.0
    curves = Binomial().curves(Response(Binomial(), y), eta)
    smooth, spread = curves.smooth_calibration, curves.risk_distribution
    assert smooth.observed == pytest.approx(stats.logistic.cdf(stats.logistic.ppf(smooth.predicted) / 2 - 1), abs=0.02)
    assert (np.less(smooth.low, smooth.observed) & np.less(smooth.observed, smooth.high)).all()
    assert (sum(spread.events), sum(spread.non_events)) == (y.sum(), len(y) - y.sum())
    assert np.average(spread.predicted, weights=spread.events) == pytest.approx(
        stats.logistic.cdf(eta[y == 1]).mean(), abs=1e-3
    )


def test_a_spline_is_the_textbooks():
    x = np.linspace(-2, 12, 57)
    t = quantile_knots(np.arange(11.0), 4)
    assert t == pytest.approx([0.5, 3.5, 6.5, 9.5])
    cube = np.maximum(x[:, None] - t, 0) ** 3
    terms = cube[:, :2] - np.outer(cube[:, 2], t[3] - t[:2]) / 3 + np.outer(cube[:, 3], t[2] - t[:2]) / 3
    assert restricted_cubic(x, t) == pytest.approx(np.column_stack([x, terms / 81]))


def test_random_effects_maximise_the_likelihood_of_the_contrasts():
    y, v = np.array([0.2, 0.9, 0.4, 1.5, 0.7, -0.1]), np.array([0.04, 0.09, 0.02, 0.16, 0.05, 0.08])
    K = linalg.null_space(np.ones((1, 6)))
    tau2 = optimize.minimize_scalar(
        lambda t: -stats.multivariate_normal(cov=K.T * (v + t) @ K).logpdf(y @ K), bounds=(0, 3)
    ).x
    w = 1 / (v + tau2)
    mean = w @ y / w.sum()
    variance = max(1, w @ (y - mean) ** 2 / 5) / w.sum()
    own, new = stats.t.ppf(0.975, 5) * variance**0.5, stats.t.ppf(0.975, 4) * (variance + tau2) ** 0.5
    assert random_effects(y, v) == pytest.approx(mean + np.array([0, -own, own, -new, new]), abs=1e-4)


def test_sites_without_an_estimate_are_left_out_and_a_perfect_one_is_not():
    def site(*auc):
        return dict(zip(("auc", "auc_low", "auc_high"), auc, strict=True))

    two = [site(0.8, 0.7, 0.87), site(0.8, 0.7, 0.87), site(None, None, None)]
    assert (pool_sites(two)["auc"], pool_sites(two)["auc_prediction_low"]) == (pytest.approx(0.8), None)
    assert pool_sites([*two, site(1.0, 0.9, 1.0)])["auc"] > 0.81
