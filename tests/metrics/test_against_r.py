"""Reference values from R's stats, pROC 1.18.0 and survival 3.5.3, on the tie-ridden data below."""

import numpy as np
import pytest

from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.metrics.concordance import concordance_with_variance
from pathwise.metrics.discrimination import delong, paired_delong
from pathwise.metrics.intervals import Z, wald
from pathwise.metrics.partial_likelihood import baseline_hazard, cox_log_likelihood
from pathwise.metrics.survival import FollowUp, kaplan_meier, step_at

ROW = np.arange(1, 61)
A = np.round(np.sin(ROW * 1.7) * 2, 1)
B = np.round(A * 0.5 + np.cos(ROW * 2.3), 1)
Y = (A + 2 * np.sin(ROW * 5.1) > 0.3).astype(float)
TIME = np.ceil(np.abs(np.cos(ROW * 0.9)) * 8 * np.exp(-A / 3))
EVENT = (ROW % 4 != 0).astype(float)
TIMES = np.array([1.0, 4.0, 9.0])


def close(*values):
    return pytest.approx(values, rel=1e-8)


def test_delong_variance():
    auc, variance, _, _ = delong(Y, A)
    assert (auc, *wald(auc, variance**0.5)) == close(0.86, 0.7445951170712, 0.9754048829288)


def test_delong_paired_test():
    difference, se, p = paired_delong(Y, A, B)
    assert (difference, p) == close(0.08914285714286, 0.1336574565863)
    assert wald(difference, se) == close(-0.02734790879742, 0.2056336230831)


def test_calibration_and_chi_squared():
    got = Binomial().block(Response(Binomial(), Y), A)
    assert (got["calibration_slope"], got["calibration_intercept"]) == close(1.418839092, -0.5327631576314)
    assert (got["calibration_slope_high"] - got["calibration_slope"]) / Z == pytest.approx(0.3301673315624, rel=1e-5)
    assert tuple(got["chi_squared"].values()) == close(39.49714285714, 3.285397572138e-10)


@pytest.mark.parametrize(
    ("ties", "likelihood", "hazards"),
    [
        ("efron", -130.1890634048, (0.01432558805573, 0.2015395164632, 1.835767582588)),
        ("breslow", -134.6862481692, (0.01408362998886, 0.1846496886739, 1.695046787714)),
    ],
)
def test_partial_likelihood_and_baseline_hazard(ties, likelihood, hazards):
    response = FollowUp(EVENT, TIME, ties)
    assert tuple(cox_log_likelihood(response, np.stack([A, A + 5000]))) == close(likelihood, likelihood)
    hazard = baseline_hazard(response, A)
    assert tuple(step_at(np.array(hazard.time), np.array(hazard.cumulative), TIMES)) == close(*hazards)


def test_concordance_and_its_error():
    value, variance, _, _ = concordance_with_variance(FollowUp(EVENT, TIME), A)
    assert (value, variance**0.5) == close(0.7105678233438, 0.0466965284347)


def test_kaplan_meier():
    survival, low, high = map(tuple, kaplan_meier(FollowUp(EVENT, TIME), TIMES))
    assert survival == close(0.9666666666667, 0.6691932377239, 0.3258889276022)
    assert low == close(0.873224798883, 0.5311487270092, 0.1983142283555)
    assert high == close(0.9915577022326, 0.7749080541786, 0.4597900532652)


def test_ici_and_observed_over_expected():
    """R's curve is a logistic regression on `splines::ns`, which spans the same functions."""
    got = Binomial().block(Response(Binomial(), Y), B)
    assert (got["ici"], got["observed_expected"]) == close(0.08012845026557, 0.83870926356848)


@pytest.mark.parametrize(
    ("family", "y", "slope", "se"),
    [
        (Cox("efron"), EVENT, 0.7133387402334, 0.161952516704),
        (Cox("breslow"), EVENT, 0.6664544592697, 0.1594180478422),
        (Gaussian(), TIME, -1.786153126801, 0.2754883069261),
    ],
)
def test_calibration_slopes_of_survival_and_numbers(family, y, slope, se):
    got = family.block(Response(family, y, TIME), A)
    assert got["calibration_slope"] == pytest.approx(slope, rel=1e-8)
    assert (got["calibration_slope_high"] - got["calibration_slope"]) / Z == pytest.approx(se, rel=1e-5)
