import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import logit

from pathwise.errors import InvalidInputError
from pathwise.families import Binomial
from pathwise.models.scorer import Scorer
from tests.support.jobs import SURVIVAL, coefficients_of, cv_of, matrix_of, run, simulate, table_of

STATSMODELS = {"probit": sm.families.links.Probit(), "cloglog": sm.families.links.CLogLog()}
COLUMNS = simulate(rows=120, features=3, signal=(0.9, -0.6))
X, Y = sm.add_constant(matrix_of(COLUMNS)), COLUMNS["y"]
pytestmark = pytest.mark.parametrize("link", STATSMODELS)


def glm(link, rows=slice(None), design=X):
    model = sm.GLM(Y[rows], design[rows], sm.families.Binomial(STATSMODELS[link]))
    return model.fit(tol=1e-12, tol_criterion="params")


def job(link, **options):
    return run(COLUMNS, outcome={"column": "y", "link": link}, **{"method": "newton", **options})


def test_inference_bounds_the_coefficient_and_has_no_odds_ratio(link):
    oracle = glm(link)
    for j, row in enumerate(job(link).model.inference.values(), 1):
        expected = [oracle.bse[j], oracle.pvalues[j], *oracle.conf_int()[j]]
        assert [row.se, row.p, row.low, row.high] == pytest.approx(expected, rel=1e-6)
        assert row.odds_ratio is None


def test_metrics_and_the_threshold_come_from_the_risks(link):
    model, oracle = job(link, threshold={"sensitivity": 1}).model, glm(link)
    risk, block = oracle.predict(), model.metrics.apparent
    assert model.threshold == pytest.approx(risk[Y == 1].min())
    assert (block["sensitivity"], block["specificity"]) == (1, np.mean(risk[Y == 0] < risk[Y == 1].min()))
    assert [block["log_likelihood"], block["brier"]] == pytest.approx([oracle.llf, np.mean((Y - risk) ** 2)])
    slope = sm.Logit(Y, sm.add_constant(logit(risk))).fit(disp=0).params[1]
    intercept = sm.Logit(Y, np.ones(len(Y)), offset=logit(risk)).fit(disp=0).params[0]
    assert [block["calibration_slope"], block["calibration_intercept"]] == pytest.approx([slope, intercept], abs=1e-6)


def test_out_of_fold_risks_and_their_score_are_those_of_the_link(link):
    fold, risk = np.arange(len(Y)) % 3, np.empty(len(Y))
    for k in range(3):
        risk[fold == k] = glm(link, fold != k).predict(X[fold == k])
    outcome, deviance = {"column": "y", "link": link}, -2 * np.log(np.where(Y, risk, 1 - risk)).mean()
    result = run(COLUMNS | {"fold": fold}, outcome=outcome, method="newton", tuning={"fold_column": "fold"})
    assert [row["predicted"] for row in cv_of(result)["predictions"]] == pytest.approx(risk)
    assert cv_of(result)["points"][0]["scores"]["deviance"]["mean"] == pytest.approx(deviance)


@pytest.mark.parametrize("scheme", ["approximate_loo", "bootstrap632"])
def test_a_tuned_lasso_is_refitted_under_its_link(link, scheme):
    refit = scheme == "bootstrap632"
    result = job(link, method="lasso", penalty={"n_lambda": 6}, tuning={"scheme": scheme}, refit=refit)
    beta = np.append(result.model.intercept, coefficients_of(result))
    unpenalised = glm(link, design=X[:, beta != 0])
    assert {"x0", "x1"} <= set(result.model.selected)
    assert beta[beta != 0] == pytest.approx(unpenalised.params, abs=1e-6 if refit else 0.2)


def test_a_prediction_its_range_and_its_explanation_are_on_the_links_scale(link):
    model, oracle = job(link, validation={"bootstraps": 8}).model, glm(link)
    scored = Scorer(model).score_table(table_of(COLUMNS), explain=True)
    assert scored.outputs["probability"] == pytest.approx(oracle.predict())
    assert scored.explanation.baseline + scored.explanation.contributions.sum(axis=1) == pytest.approx(
        X @ oracle.params
    )
    columns = np.column_stack([COLUMNS[term] for term in model.stability.terms])
    risks = STATSMODELS[link].inverse(columns @ np.array(model.stability.weights).T + model.stability.intercepts)
    assert scored.stability == pytest.approx(np.column_stack([risks.min(axis=1), risks.max(axis=1)]))


def test_repeated_predictions_are_pooled_as_risks(link):
    family, eta = Binomial(link), np.array([-2.0, 0.5, -30.0, -30.0, 5.0, 5.0])
    pooled = family.pool(np.arange(6) // 2, eta, 4)
    mean = STATSMODELS[link].inverse(eta[:2]).mean()
    assert pooled == pytest.approx([STATSMODELS[link](mean), -30, 5, np.nan], nan_ok=True)


def test_log_odds_stay_finite_and_in_order(link):
    sizes = np.geomspace(1e-3, 1e100, 2000)
    eta = np.concatenate([-sizes[::-1], sizes])
    log_odds = Binomial(link).log_odds(eta)
    assert np.isfinite(log_odds).all()
    assert (np.diff(log_odds) > 0).all()


@pytest.mark.parametrize(("family", "outcome"), [("gaussian", {"column": "y"}), ("cox", SURVIVAL)])
def test_only_classes_take_a_link(link, family, outcome):
    with pytest.raises(InvalidInputError, match=r"outcome\.link"):
        run(simulate(family), outcome=outcome | {"link": link})
