"""Upload a table, fit it on a worker, score a patient."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit

from pathwise.data import WDBC
from tests.service.problem import refused
from tests.service.stories.steps import codes, fit_model, only_inputs, predict
from tests.support.calls import WDBC_OUTCOME

CASES = pl.read_csv(WDBC)


def test_a_sparse_model_scores_a_patient_from_its_few_inputs(client, wdbc_model):
    model, case = wdbc_model, CASES.row(0, named=True)
    assert model["converged"]
    assert model["kkt_residual"] <= 1e-9
    assert [entry["name"] for entry in model["inputs"]] == model["selected"]
    assert 5 < len(model["selected"]) < 30

    (scored,) = predict(client, model, [only_inputs(model, case) | {"id": "case-1"}], explain=True)
    by_hand = model["intercept"] + sum(weight * case[name] for name, weight in model["coefficients"].items())
    assert (scored["id"], scored["label"], scored["warnings"]) == ("case-1", "M", [])
    assert scored["probability"] == pytest.approx(expit(by_hand))
    assert scored["baseline"] + sum(scored["contributions"].values()) == pytest.approx(by_hand)

    first = model["selected"][0]
    assert codes(predict(client, model, [case | {first: case[first] * 1000}])[0]) == {"out_of_range"}
    misspelt = {name + "s" * (name == first): value for name, value in case.items()}
    answer = client.post("/predict", json={"model": model["id"], "records": [misspelt]})
    assert f"{first}s" in refused(answer, 422, "missing_feature")


def test_newton_agrees_with_statsmodels(client, wdbc):
    features = ["radius_mean", "texture_mean", "smoothness_mean"]
    model = fit_model(client, wdbc, name="wald", outcome=WDBC_OUTCOME, method="newton", columns={"features": features})
    oracle = sm.Logit((CASES["diagnosis"] == "M").to_numpy(), sm.add_constant(CASES[features].to_numpy())).fit(disp=0)
    np.testing.assert_allclose([model["intercept"], *model["coefficients"].values()], oracle.params, rtol=1e-7)
    np.testing.assert_allclose([model["inference"][name]["se"] for name in features], oracle.bse[1:], rtol=1e-6)
    scored = predict(client, model, CASES.to_dicts())
    np.testing.assert_allclose([row["probability"] for row in scored], oracle.predict(), atol=1e-8)


@pytest.mark.parametrize(
    ("link", "oracle_link", "words", "equation"),
    [
        ("probit", sm.families.links.Probit(), "probit regression", "Phi(LP)"),
        ("cloglog", sm.families.links.CLogLog(), "complementary log-log regression", "1 - exp(-exp(LP))"),
    ],
)
def test_another_link_is_served_and_reported_as_itself(client, wdbc, link, oracle_link, words, equation):
    features, outcome = ["texture_mean", "smoothness_mean"], WDBC_OUTCOME | {"link": link}
    model = fit_model(client, wdbc, name=link, outcome=outcome, method="newton", columns={"features": features})
    y, X = (CASES["diagnosis"] == "M").to_numpy(), sm.add_constant(CASES[features].to_numpy())
    oracle = sm.GLM(y, X, sm.families.Binomial(oracle_link)).fit(tol=1e-12, tol_criterion="params")
    scored = predict(client, model, CASES.to_dicts())
    np.testing.assert_allclose([row["probability"] for row in scored], oracle.predict(), atol=1e-8)
    report = client.get(f"/models/{model['id']}/report").text
    assert f"A {words} model was fitted" in report
    assert equation in report
    assert "odds ratio" not in report.lower()
    assert "logistic" not in report.lower()


def test_a_separated_model_is_not_served_by_default_and_warns_at_the_bedside(client, wdbc):
    model = fit_model(client, wdbc, name="separated", outcome=WDBC_OUTCOME, method="newton")
    assert (model["converged"], model["inference"], model["aliases"]) == (False, None, [])
    assert "separation" in codes(predict(client, model, CASES[:1].to_dicts())[0])
    refused(client.get("/models/separated"), 404, "model_not_found")
