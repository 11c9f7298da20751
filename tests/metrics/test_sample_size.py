import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from pathwise.errors import InvalidInputError
from pathwise.metrics.sample_size import FREEDOM_FOR_SD, BinaryPopulation, ContinuousPopulation, SurvivalPopulation
from pathwise.spec.sample_size import PlannedStudy

CLASSES = {"family": "binomial", "parameters": 24, "r2": 0.288, "prevalence": 0.174}
SURVIVAL = {"family": "cox", "parameters": 30, "r2": 0.051, "rate": 0.065, "horizon": 2, "mean_follow_up": 2.07}
NUMBER = {"family": "gaussian", "parameters": 25, "r2": 0.2, "mean": 1.9, "sd": 0.6}


@pytest.mark.parametrize(
    ("study", "rows", "events", "strictest"),
    [(CLASSES, 662, 116, "r2_gap"), (SURVIVAL, 5143, 692, "shrinkage"), (NUMBER, 918, None, "shrinkage")],
)
def test_rileys_worked_examples(study, rows, events, strictest):
    size = PlannedStudy(**study).sample_size()
    assert (size.rows, size.events, size.strictest) == (rows, events, strictest)


@pytest.mark.parametrize(("prevalence", "largest", "rows"), [(0.5, 0.75, 385), (0.1, 0.48, 139), (0.01, 0.11, 16)])
def test_the_largest_r2_and_the_overall_risk(prevalence, largest, rows):
    size = BinaryPopulation(prevalence).sample_size(1, 0.1)
    assert (round(size.largest_r2, 2), size.criteria["overall_risk"]) == (largest, rows)


def test_the_risk_at_the_horizon_is_just_precise_enough():
    def margin(rows):
        rates = 0.3 + np.array([-1.96, 1.96]) * np.sqrt(0.3 / (rows * 1.5))
        return np.abs(np.exp(-rates * 4) - np.exp(-0.3 * 4)).max()

    rows = SurvivalPopulation(0.3, 4, 1.5).sample_size(1, 0.3).criteria["overall_risk"]
    assert margin(rows) <= 0.05 < margin(rows - 1)


def test_the_residual_sd_and_the_mean_are_just_precise_enough():
    sd_factors = [np.sqrt(df / stats.chi2.ppf(0.025, df)) for df in (FREEDOM_FOR_SD, FREEDOM_FOR_SD - 1)]
    assert sd_factors[0] <= 1.1 < sd_factors[1]
    rows = ContinuousPopulation(-2, 10).sample_size(5, 0.36).criteria["mean"]
    margins = [stats.t.ppf(0.975, n - 6) * 8 / np.sqrt(n) for n in (rows, rows - 1)]
    assert margins[0] <= 0.2 < margins[1]


def test_a_saturated_fit_does_not_pass_for_one_that_needs_no_shrinking():
    assert ContinuousPopulation(None, 1).sample_size(20_000, 0.9).criteria["shrinkage"] > 70_000


@pytest.mark.parametrize(("auc", "prevalence"), [(0.6, 0.5), (0.81, 0.77), (0.89, 0.174), (0.999, 0.01)])
def test_an_auc_gives_the_r2_of_its_definition(auc, prevalence):
    x, step = np.linspace(-12, 17, 20_001, retstep=True)
    distance = np.sqrt(2) * stats.norm.ppf(auc)
    cases, controls = prevalence * stats.norm.pdf(x, distance), (1 - prevalence) * stats.norm.pdf(x)
    log_odds = logit(prevalence) + distance * x - distance**2 / 2
    gain = step * (
        cases @ np.log(expit(log_odds) / prevalence) + controls @ np.log(expit(-log_odds) / (1 - prevalence))
    )
    assert BinaryPopulation(prevalence).r2_from_auc(auc) == pytest.approx(1 - np.exp(-2 * gain), rel=1e-6)


def test_a_concordance_gives_the_r2_of_the_papers_steps():
    d = 5.5 * 0.19 + 10.26 * 0.19**3
    royston = (np.pi / 8 * d**2) / (np.pi**2 / 6 + np.pi / 8 * d**2)
    oquigley = -(np.pi**2) / 6 * royston / ((1 - np.pi**2 / 6) * royston - 1)
    expected = 1 - np.exp(161 * np.log(1 - oquigley) / 1200)
    assert SurvivalPopulation(161 / 2400, 2, 2).r2_from_auc(0.69) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("study", "code", "said"),
    [
        (CLASSES | {"r2": 0.61}, "r2_above_maximum", "below 0.6032"),
        (SURVIVAL | {"r2": 0.6}, "r2_above_maximum", "Nagelkerke"),
        (CLASSES | {"r2": None}, "invalid_request", "exactly one"),
        (CLASSES | {"auc": 0.8}, "invalid_request", "exactly one"),
        (SURVIVAL | {"horizon": None, "rate": None}, "invalid_request", "`rate` and `horizon`"),
        (SURVIVAL | {"mean_follow_up": 756}, "invalid_request", "one unit of time"),
        (CLASSES | {"sd": 1}, "option_not_applicable", "`sd`"),
        (NUMBER | {"r2": None, "auc": 0.8}, "option_not_applicable", "no `auc`"),
        (NUMBER | {"mean": 0}, "invalid_request", "centring"),
        (NUMBER | {"mean": 1e-17}, "invalid_request", "No study is large enough"),
    ],
)
def test_refusals(study, code, said):
    with pytest.raises(InvalidInputError, match=said) as caught:
        PlannedStudy(**study).sample_size()
    assert caught.value.code == code
