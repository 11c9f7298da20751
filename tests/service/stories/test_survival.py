"""Censored follow-up, from upload to a patient's survival curve. The cohort is simulated."""

import numpy as np
import polars as pl
import pytest
from statsmodels.duration.hazard_regression import PHReg

from tests.service.problem import refused
from tests.service.stories.steps import codes, fit_model, predict, results, upload_frame

OUTCOME = {"column": "progressed", "time": "months"}
FEATURES = [f"x{number}" for number in range(6)]


@pytest.fixture(scope="module")
def cohort():
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 6))
    progression, censoring = random.exponential(20 / np.exp(X[:, 0] - 0.7 * X[:, 1])), random.uniform(1, 60, 200)
    months = np.ceil(np.minimum(progression, censoring))  # whole months, so there are many ties
    return pl.DataFrame(X, schema=FEATURES).with_columns(months=months, progressed=(progression < censoring) * 1)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_hazard_ratios_agree_with_statsmodels(client, cohort, ties):
    model = fit_model(
        client, upload_frame(client, cohort), name="cox", outcome=OUTCOME | {"ties": ties}, method="newton"
    )
    months, X, events = (cohort[columns].to_numpy() for columns in ("months", FEATURES, "progressed"))
    oracle = PHReg(months, X, events, ties=ties).fit()
    inference = [model["inference"][name] for name in FEATURES]
    np.testing.assert_allclose([row["hazard_ratio"] for row in inference], np.exp(oracle.params), rtol=1e-6)
    np.testing.assert_allclose([row["se"] for row in inference], oracle.bse, rtol=1e-6)


def test_a_tuned_lasso_gives_a_patients_survival(client, cohort):
    with_gaps = cohort.with_columns(cohort["x1"].clone().scatter(range(0, 200, 15), None))
    options = {"prepare": {"impute": {"method": "median"}}, "holdout": {"fraction": 0.25}, "penalty": {"n_lambda": 20}}
    model = fit_model(client, upload_frame(client, with_gaps), name="cox", outcome=OUTCOME, **options)
    assert (model["family"], model["ranking"][:2]) == ("cox", ["x0", "x1"])
    assert model["metrics"]["holdout"]["concordance"] > 0.65
    assert set(results(client, model, "cv")["points"][0]["scores"]) == {"deviance", "concordance"}

    low = dict.fromkeys(FEATURES, 0.0)
    well, ill = predict(client, model, [low, low | {"x0": 1.5}], times=[24, 0, 6])
    ratio = np.exp(1.5 * model["coefficients"]["x0"])
    assert ill["relative_risk"] / well["relative_risk"] == pytest.approx(ratio)
    assert ill["survival"] == pytest.approx([share**ratio for share in well["survival"]])
    assert well["survival"][0] < well["survival"][2] < well["survival"][1] == 1
    assert codes(well) < codes(predict(client, model, [low], times=[600])[0])


@pytest.mark.parametrize(
    "damage",
    [
        pl.lit(0).alias("progressed"),
        pl.col("months").replace(3, -3),
        pl.when(pl.col("months") != 3).then("months").alias("months"),
    ],
    ids=["no events", "negative time", "missing time"],
)
def test_unusable_follow_up_is_refused_at_once(client, cohort, damage):
    dataset = upload_frame(client, cohort.with_columns(damage))
    answer = client.post("/jobs", json={"dataset_id": dataset["id"], "outcome": OUTCOME})
    assert damage.meta.output_name() in refused(answer, 422)
