"""Two uploads, a join and one job, whose model scores a patient who has a scan missing."""

import numpy as np
import polars as pl
import pytest

from examples.simulated import radiomics_study
from tests.service.stories.steps import codes, fit_model, only_inputs, predict, results, upload_frame


def side_by_side(scans):
    """One row per patient, with columns such as texture_01_b1."""
    return scans.pivot("TimePoint", index="PatID")


def test_from_long_visits_and_a_second_file_to_a_patient_with_a_missing_scan(client):
    scans, survival = radiomics_study(features=24)
    join = {"dataset_id": upload_frame(client, survival)["id"], "on": "PatID", "other_on": "Pat.No"}
    dataset = client.post(f"/datasets/{upload_frame(client, scans)['id']}/join", json=join).json()
    visits = {"column": "TimePoint", "baseline": ["b1", "b2"], "follow_up": "fu"}
    model = fit_model(
        client,
        dataset,
        name="pfs",
        outcome={"column": "PFS", "transform": "log"},
        method="lars",
        columns={"patient": "PatID"},
        prepare={"clean": True, "visits": visits, "impute": {"method": "pmm", "copies": 2}},
        penalty={"n_lambda": 50},
        tuning={"scheme": "bootstrap632", "bootstraps": 8},
    )
    assert (model["family"], model["rows"]) == ("gaussian", 33)
    assert set(model["ranking"][:2]) == {"texture_05_average", "texture_23_difference"}

    def apparent(**copy):
        return [point["scores"]["mse"]["apparent"] for point in results(client, model, "cv", **copy)["points"]]

    assert apparent(copy=1) != apparent(copy=2)
    np.testing.assert_allclose(apparent(), np.mean([apparent(copy=1), apparent(copy=2)], axis=0))
    assert results(client, model, "path", copy=1)["actions"][0].startswith("+texture_")

    patient = only_inputs(model, side_by_side(scans).drop_nulls().row(0, named=True))
    one_scan_less = {name: None if name.endswith("_b2") else value for name, value in patient.items()}
    whole, filled, again = predict(client, model, [patient, one_scan_less, one_scan_less])
    assert whole["value"] == pytest.approx(np.exp(whole["linear_predictor"]))
    assert ("imputed" in codes(whole), "imputed" in codes(filled)) == (False, True)
    assert filled["value"] == again["value"] == pytest.approx(whole["value"], rel=0.5)


@pytest.fixture(params=["simulated", pytest.param("head and neck", marks=pytest.mark.slow)])
def before_and_after(request):
    if request.param == "head and neck":
        file = request.getfixturevalue("shared") / "data" / "hn_delta_radiomics.csv"
        return pl.read_csv(file, null_values=["NA", ""], infer_schema_length=None)
    scans, survival = radiomics_study(patients=80, features=24)
    wide = side_by_side(scans.filter(pl.col("TimePoint") != "b2")).drop("PatID")
    recurrence = (survival["PFS"] < survival["PFS"].median()).cast(int)
    renamed = wide.rename(lambda name: name.replace("_b1", "_pre").replace("_fu", "_post"))
    return renamed.with_columns(recurrence=recurrence, Age=pl.Series(np.arange(80) % 37 + 40))


def test_from_visits_by_suffix_to_a_prediction(client, before_and_after):
    table = before_and_after
    prepare = {"clean": True, "visits": {"baseline": ["pre"], "follow_up": "post"}, "impute": {"method": "median"}}
    options = {"outcome": {"column": "recurrence"}, "prepare": prepare, "penalty": {"n_lambda": 20}}
    model = fit_model(client, upload_frame(client, table), name="delta", **options)
    assert model["converged"]
    assert "Age" in model["coefficients"]
    assert any(name.endswith(("_average", "_difference")) for name in model["selected"])
    assert len(model["inputs"]) < table.width

    def feature(patient, name):
        stem, _, kind = name.rpartition("_")
        if kind == "average":
            return patient[f"{stem}_pre"]
        return patient[f"{stem}_post"] - patient[f"{stem}_pre"] if kind == "difference" else patient[name]

    patient = only_inputs(model, table.drop_nulls([entry["name"] for entry in model["inputs"]]).row(0, named=True))
    gap = next(name for name in patient if name.endswith("_pre"))
    whole, filled = predict(client, model, [patient, patient | {gap: None}])
    terms = [model["coefficients"][name] * feature(patient, name) for name in model["selected"]]
    assert whole["linear_predictor"] == pytest.approx(model["intercept"] + sum(terms))
    assert "imputed" in codes(filled)
