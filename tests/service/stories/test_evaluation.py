"""Is the sparse model as good as the full one, and how many cancers does it miss?"""

import numpy as np
import polars as pl
import pytest

from pathwise.data import WDBC
from tests.service.stories.steps import fit_model, only_inputs, predict, results, upload_frame
from tests.support.calls import WDBC_OUTCOME

CASES = pl.read_csv(WDBC).with_columns(split=pl.when(pl.col("id") % 5 == 0).then(pl.lit("test")).otherwise(pl.lit("a")))


def test_a_sparse_model_is_compared_on_a_holdout_and_labels_by_its_threshold(client):
    dataset = upload_frame(client, CASES)
    study = {"name": "honest", "outcome": WDBC_OUTCOME, "holdout": {"column": "split", "value": "test"}}
    full = fit_model(client, dataset, **study, method="firth", prepare={"drop_correlated": 0.9})
    sparse = fit_model(
        client,
        dataset,
        **study,
        penalty={"n_lambda": 15, "lambda_min_ratio": 0.01},
        tuning={"rule": "one_se"},
        threshold={"sensitivity": 0.99},
        validation={"bootstraps": 10},
    )
    assert len(sparse["selected"]) < len(full["selected"])
    assert sparse["metrics"]["corrected"]["deviance"] > sparse["metrics"]["apparent"]["deviance"]
    cancers = [row["predicted"] for row in results(client, sparse, "cv")["predictions"] if row["observed"]]
    assert np.mean(np.array(cancers) >= sparse["threshold"]) >= 0.99

    held_out = CASES.filter(split="test")
    scored = predict(client, sparse, held_out.to_dicts())
    calls = list(zip(held_out["diagnosis"], (row["label"] for row in scored), strict=True))
    confusion = sparse["metrics"]["holdout"]["confusion"]
    assert (calls.count(("M", "B")), calls.count(("B", "M"))) == (confusion["fn"], confusion["fp"])
    assert all((row["label"] == "M") == (row["probability"] >= sparse["threshold"]) for row in scored)
    assert all(row["stability"]["low"] <= row["stability"]["high"] for row in scored)
    (brief,) = predict(client, sparse, [only_inputs(sparse, held_out.row(0, named=True))])
    assert brief["probability"] == pytest.approx(scored[0]["probability"])

    (test,) = client.get("/compare", params={"models": f"{full['id']},{sparse['id']}"}).json()["tests"]
    aucs = [model["metrics"]["holdout"]["auc"] for model in (full, sparse)]
    assert test["auc_difference"] == pytest.approx(aucs[0] - aucs[1])


def test_noise_looks_perfect_only_on_the_training_rows(client):
    noise = pl.DataFrame(np.random.default_rng(0).normal(size=(160, 300))).with_columns(y=np.arange(160) % 2)
    options = {"penalty": {"lambda": 0.005}, "tuning": {"folds": 5}, "holdout": {"fraction": 0.4}}
    metrics = fit_model(client, upload_frame(client, noise), name="noise", outcome={"column": "y"}, **options)[
        "metrics"
    ]
    assert metrics["apparent"]["auc"] > 0.99
    assert (metrics["cv"]["auc"], metrics["holdout"]["auc"]) == pytest.approx((0.5, 0.5), abs=0.17)
