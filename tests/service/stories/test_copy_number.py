"""Copy-number profiles with gaps: fused along chromosomes, tuned by leave-one-out, and scored."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from examples.simulated import copy_number_study
from tests.service.stories.steps import codes, fit_model, predict, results, upload_frame

ARRAYS = {"max_missing": 0.25, "impute": {"method": "knn"}, "median_normalize": True}


@pytest.fixture(params=["simulated", pytest.param("colorectal", marks=pytest.mark.slow)])
def study(request):
    """The profiles, the feature table, and the roles of the other columns."""
    if request.param == "colorectal":
        folder = request.getfixturevalue("shared") / "data"
        profiles = pl.read_csv(folder / "colorectal_acgh.csv", null_values=["NA", ""])
        roles = {"outcome": {"column": "stage_ge2"}, "columns": {"exclude": ["stage"], "id": "id"}}
        return profiles, pl.read_csv(folder / "colorectal_acgh.features.csv", infer_schema=False), roles
    profiles, features = copy_number_study(tumours=30, chromosomes=4)
    random = np.random.default_rng(0)
    shares = dict.fromkeys(features["feature"], 0.04) | {"chr1_001": 0.7}
    gaps = [profiles[probe].set(pl.Series(random.random(30) < share), None) for probe, share in shares.items()]
    return profiles.with_columns(gaps), features, {"outcome": {"column": "high_grade"}, "columns": {"id": "id"}}


@pytest.mark.parametrize("method", ["l2_fused_lasso", "l1_fused_lasso"])
def test_from_profiles_with_gaps_to_a_prediction(client, study, method):
    profiles, features, roles = study
    dataset = upload_frame(client, profiles, features)
    profiles = profiles.drop_nulls(roles["outcome"]["column"])
    grid = {"n_lambda": 6, "n_lambda_fusion": 2}
    options = {"method": method, "prepare": ARRAYS, "penalty": grid, "tuning": {"scheme": "loo"}}
    model = fit_model(client, dataset, name="acgh", **roles, **options)
    assert model["converged"]
    assert next(step for step in model["preparation"] if step["step"] == "sparse_columns")["dropped"]

    group = dict(features.select("feature", pl.col("group").cast(str)).iter_rows())
    assert sum(region["size"] for region in model["regions"]) == len(model["selected"])
    assert all(group[region["first"]] == region["group"] == group[region["last"]] for region in model["regions"])

    cv = results(client, model, "cv")
    y, held_out = (np.array([row[part] for row in cv["predictions"]]) for part in ("observed", "predicted"))
    assert (len(cv["points"]), len(results(client, model, "path")["points"])) == (12, 6)
    assert [str(row["id"]) for row in cv["predictions"]] == profiles["id"].cast(str).to_list()
    assert model["metrics"]["cv"]["log_likelihood"] == pytest.approx(np.log(np.where(y, held_out, 1 - held_out)).sum())

    # /predict must prepare a profile exactly as the fit did, gaps included.
    scored = predict(client, model, profiles.to_dicts())
    linear = np.array([row["linear_predictor"] for row in scored])
    assert np.log(expit(np.where(y, linear, -linear))).sum() == pytest.approx(
        model["metrics"]["apparent"]["log_likelihood"]
    )
    assert any("imputed" in codes(row) for row in scored) == bool(model["selected"])


def test_the_order_of_the_files_columns_does_not_change_the_model(client):
    profiles, features = copy_number_study()
    shuffled = profiles.select(np.random.default_rng(0).permutation(profiles.columns).tolist())
    spec = {"outcome": {"column": "high_grade"}, "penalty": {"lambda": 0.02, "lambda_fusion": 0.05}}
    ordered, other = (
        fit_model(client, upload_frame(client, table, features), name="order", method="l1_fused_lasso", **spec)
        for table in (profiles, shuffled)
    )
    assert other["coefficients"] == pytest.approx(ordered["coefficients"], abs=1e-7)
    assert {("2", 1), ("4", -1)} <= {(region["group"], region["sign"]) for region in other["regions"]}
