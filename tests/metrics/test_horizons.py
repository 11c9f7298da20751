"""Metrics at a horizon against their definitions, and the test of proportional hazards against R's survival 3.5.3."""

from dataclasses import replace

import numpy as np
import pytest

from pathwise.metrics.calibration import cox_slope
from pathwise.metrics.censoring import Censoring
from pathwise.metrics.concordance import paired_concordance, uno_concordance
from pathwise.metrics.horizons import AtHorizon
from pathwise.metrics.intervals import Z
from pathwise.metrics.proportional_hazards import TimeTrends
from pathwise.metrics.shapes import AT_HORIZON
from pathwise.metrics.survival import FollowUp, observed_risk
from tests.metrics.test_against_r import EVENT, ROW, TIME, A, B

HORIZON, RISK, X = 6.0, 1 / (1 + np.exp(-A)), np.column_stack([A, B])
PLAIN = FollowUp(EVENT, TIME, "breslow", weights=1.0 + ROW % 3)
COMPETING = replace(PLAIN, event=EVENT * (ROW % 5 != 0), competing=EVENT * (ROW % 5 == 0))
BOTH = pytest.mark.parametrize("rows", [PLAIN, COMPETING], ids=["plain", "competing"])


def uncensored_before(time, weights):
    chance = 1.0
    for at in np.unique(TIME[time > TIME]):
        lost = weights @ ((at == TIME) & (EVENT == 0))
        chance *= 1 - lost / (lost + weights @ (at < TIME))
    return chance


@BOTH
def test_the_definitions(rows):
    case = (rows.event == 1) & (TIME <= HORIZON)
    control = ~case & ((TIME >= HORIZON) | (EVENT == 1))
    w = rows.weights * (case | control) / [uncensored_before(min(time, HORIZON), rows.weights) for time in TIME]
    pairs, total = np.outer(w * case, w * control), rows.weights.sum()
    observed, brier = observed_risk(rows, np.array([HORIZON]))[0][0], w @ (case - RISK) ** 2 / total
    judged = AtHorizon(rows, HORIZON, RISK)
    assert [judged.metrics()[name] for name in AT_HORIZON[:4]] == pytest.approx(
        [
            (pairs * (np.sign(RISK[:, None] - RISK) + 1) / 2).sum() / pairs.sum(),
            brier,
            1 - brier / (w @ (case - observed) ** 2 / total),
            observed / np.average(RISK, weights=rows.weights),
        ]
    )
    assert judged.curves().decision.model[19] == pytest.approx((w * (RISK >= 0.2)) @ (case - control / 4) / total)
    assert judged.curves().smoother == ("cox" if rows is PLAIN else "weighted_logistic")


@BOTH
def test_standard_errors_are_the_infinitesimal_jackknifes(rows):
    def nudged(row):
        got = AtHorizon(replace(rows, weights=rows.weights * (1 + 1e-6 * (row == ROW))), HORIZON, RISK).metrics()
        return got["auc"], got["brier"], np.log(1 - got["scaled_brier"])

    expected = np.linalg.norm(np.array([nudged(row) for row in ROW]) - nudged(0), axis=0) / 1e-6
    judged = AtHorizon(rows, HORIZON, RISK, inflation=1.5)
    got = judged.metrics()
    margins = got["brier_high"] - got["brier"], np.log((1 - got["scaled_brier_low"]) / (1 - got["scaled_brier"]))
    assert [judged.ranking().variance ** 0.5, *np.divide(margins, 1.5 * Z)] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("other_hazard", [1e-9, 1.0])
def test_the_ici_finds_a_known_error(other_hazard):
    random, n = np.random.default_rng(0), 20_000
    hazard = np.exp(random.normal(-0.7, 0.7, n))
    times = random.exponential(1 / np.array([hazard, np.full(n, other_hazard), np.full(n, 0.5)]))
    rows = FollowUp(1.0 * (times.argmin(axis=0) == 0), times.min(axis=0), competing=1.0 * (times.argmin(axis=0) == 1))
    true = hazard / (hazard + other_hazard) * -np.expm1(-hazard - other_hazard)
    right, low = (AtHorizon(rows, 1.0, risk).metrics() for risk in (true, 0.7 * true))
    assert right["ici_low"] == 0 < right["ici_high"] < 0.03
    assert low["ici_low"] < 0.3 * true.mean() < low["ici_high"] < low["ici_low"] + 0.04
    assert low["observed_expected_low"] < 1 / 0.7 < low["observed_expected_high"]


def test_what_cannot_be_known_is_null():
    unreached = AtHorizon(FollowUp(EVENT * (TIME < 5), np.minimum(TIME, 5)), HORIZON, RISK)
    assert set(unreached.metrics().values()) == {HORIZON, None}
    assert unreached.curves().decision is None
    before_any_event = AtHorizon(PLAIN, 0.5, RISK)
    assert [before_any_event.metrics()[name] for name in ("auc", "observed_expected", "ici")] == [None, 0, None]
    assert before_any_event.curves().calibration.observed == [0]
    assert AtHorizon(PLAIN, HORIZON, np.full(60, 0.3)).metrics()["auc"] == pytest.approx(0.5)


def test_concordances_and_median_follow_up_agree_with_r():
    rows = FollowUp(EVENT, TIME)
    assert uno_concordance(rows, A).value == pytest.approx(0.717984766131)
    assert paired_concordance(rows, A, B)[:2] == pytest.approx((0.0646687697161, 0.0428786289437))
    assert Censoring.of(rows).median() == 13


@pytest.mark.parametrize(
    ("options", "beta", "p"),
    [
        ({}, (0.715807236175, -0.00526028532498), (0.0146255977746, 0.572015565652, 0.0497733173055)),
        ({"ties": "breslow"}, (0.668073114714, -0.00342962698409), (0.024165768806, 0.640445218791, 0.07640546674)),
        (
            {"strata": ROW % 2, "start": np.where(ROW % 3, 0, TIME // 2)},
            (0.63167146702, 0.0126494024422),
            (0.0166866187143, 0.372957256987, 0.0562507698071),
        ),
    ],
)
def test_proportional_hazards_agree_with_r(options, beta, p):
    test = TimeTrends.of(FollowUp(EVENT, TIME, **options), X, X @ beta)
    assert (*test.each_p, test.p) == pytest.approx(p, rel=1e-7)


def test_scaled_schoenfeld_residuals_agree_with_r():
    beta = np.array([0.715807236175, -0.00526028532498])
    test = TimeTrends.of(FollowUp(EVENT, TIME), X, X @ beta)
    assert test.times == pytest.approx([2.68421052632, 6.14285714286, 12.16666666667])
    assert beta[0] + test.departure[0] == pytest.approx([0.405154231169, 0.873032296696, 1.024245256829])


def test_under_sampling_weights_the_test_keeps_its_level():
    random, p = np.random.default_rng(0), []
    for _ in range(200):
        x, weights = random.normal(size=(150, 1)), random.choice([10.0, 60.0], 150)
        rows = FollowUp(1.0 * (random.random(150) < 0.8), random.exponential(np.exp(-0.5 * x[:, 0])), weights=weights)
        p.append(TimeTrends.of(rows, x, cox_slope(rows, x[:, 0])[0] * x[:, 0]).p)
    assert 0.02 <= np.mean(np.array(p) < 0.05) <= 0.09
