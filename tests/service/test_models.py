import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from pathwise.data import WDBC
from tests.service.problem import refused
from tests.support.calls import WDBC_OUTCOME, fit, upload

CASES = pl.read_csv(WDBC)


def train(client, dataset, name, strength, **options):
    spec = {"dataset_id": dataset["id"], "outcome": WDBC_OUTCOME, "name": name, "penalty": {"lambda": strength}}
    return fit(client, spec | options)["model_id"]


def served(client, reference):
    return client.post("/predict", json={"model": reference, "records": CASES[:1].to_dicts()}).json()["model"]["id"]


def test_retraining_changes_nothing_until_a_promotion(client, wdbc):
    first, second = (train(client, wdbc, "versions", strength) for strength in (0.1, 0.05))
    expected = {first: first, "versions": first, "versions@production": first, "versions:2": second}
    for reference, model_id in (expected | {"versions@latest": second}).items():
        assert client.get(f"/models/{reference}").json()["id"] == served(client, reference) == model_id

    moved = client.put("/models/versions/aliases/production", json={"version": 2}).json()
    assert (moved["model_id"], moved["previous_version"]) == (second, 1)
    assert served(client, "versions") == second
    client.put("/models/versions/aliases/icu", json={"version": 1})
    listed = client.get("/models?name=versions").json()["items"]
    assert [(model["version"], model["aliases"]) for model in listed] == [(2, ["production"]), (1, ["icu"])]


def test_wrong_references_and_promotions_say_what_there_is(client, wdbc_model):
    assert "newest" in refused(client.get("/models/wdbc:999"), 404, "model_not_found")
    assert "promote" in refused(client.get("/models/wdbc@staging"), 404, "model_not_found")
    refused(client.put("/models/wdbc/aliases/production", json={"version": 999}), 404, "model_not_found")
    refused(client.put("/models/wdbc/aliases/latest", json={"version": 1}), 422, "invalid_alias")
    refused(client.put("/models/wdbc/aliases/production", json={"version": True}), 422, "invalid_request")


def test_a_models_spec_can_be_sent_again(client, wdbc_model):
    again = client.get(f"/models/{fit(client, wdbc_model['spec'] | {'name': 'again'})['model_id']}").json()
    assert again["coefficients"] == wdbc_model["coefficients"]


def test_a_model_outlives_its_dataset_but_the_patients_rows_do_not(client):
    dataset = upload(client, WDBC)
    model_id = train(client, dataset, "orphan", [0.05, 0.1], holdout={"fraction": 0.2}, columns={"id": "id"})
    cv = f"/jobs/{client.get('/models/orphan').json()['job_id']}/cv"
    before = client.get(cv).json()
    assert before["predictions"]

    assert client.delete(f"/datasets/{dataset['id']}").status_code == 204
    assert served(client, "orphan") == model_id
    assert client.get(cv).json() == before | {"predictions": []}
    assert "deleted" in client.get("/compare?models=orphan,orphan").json()["untested"][0]["reason"]
    assert client.get("/models/orphan/report").status_code == 200


def test_a_predict_key_reads_only_the_inputs_of_its_own_models(service, client, wdbc_model):
    key = client.post("/keys", json={"name": "ward", "role": "predict", "models": ["wdbc"]}).json()["key"]
    ward = service.client(key)
    told = ward.get(f"/models/{wdbc_model['id']}").json()
    for shown, exact in zip(told.pop("inputs"), wdbc_model["inputs"], strict=True):
        assert shown["min"] <= exact["min"] < exact["max"] <= shown["max"]
        assert shown == exact | {"min": shown["min"], "max": shown["max"]}
    assert told == {name: wdbc_model[name] for name in ("id", "name", "version", "family")}
    refused(ward.get("/models/no-such-model"), 403, "model_not_allowed")


def test_evaluation_by_site_agrees_with_the_predictions(client, wdbc_model):
    external = CASES.with_columns(site=pl.Series(["north", "south"]).gather(CASES["id"] % 2))
    body = {"dataset_id": upload(client, external.write_csv())["id"], "by": "site"}
    found = client.post(f"/models/{wdbc_model['id']}/evaluate", json=body).json()
    assert (found["n"], found["confusion"]) == (569, wdbc_model["metrics"]["apparent"]["confusion"])

    south = external.filter(site="south")
    scored = client.post("/predict", json={"model": wdbc_model["id"], "records": south.to_dicts()}).json()
    auc = roc_auc_score(south["diagnosis"] == "M", [row["linear_predictor"] for row in scored["predictions"]])
    assert (found["by"]["south"]["n"], found["by"]["south"]["auc"]) == (len(south), pytest.approx(auc))

    unlabelled = {"dataset_id": upload(client, CASES.drop("diagnosis").write_csv())["id"]}
    assert "diagnosis" in refused(client.post(f"/models/{wdbc_model['id']}/evaluate", json=unlabelled), 422)


def test_models_are_tested_only_on_a_holdout_that_they_share(client, wdbc):
    holdout = {"holdout": {"fraction": 0.3}}
    ids = [train(client, wdbc, "compared", strength, **holdout) for strength in (0.01, 0.3)]
    train(client, wdbc, "compared", 0.01, seed=1, **holdout)
    aucs = [client.get(f"/models/{model_id}").json()["metrics"]["holdout"]["auc"] for model_id in ids]

    shared = client.get("/compare?models=compared:1,compared:2").json()
    (test,) = shared["tests"]
    assert (test["a"], test["b"]) == ("compared:1", "compared:2")
    assert test["auc_difference"] == pytest.approx(aucs[0] - aucs[1])
    assert 0 < test["p"] < 1

    apart = client.get("/compare?models=compared:1,compared:3")
    assert (len(apart.json()["models"]), apart.json()["tests"]) == (2, [])
    assert "holdout" in apart.json()["untested"][0]["reason"]
    refused(client.get("/compare?models=compared:1"), 422, "invalid_request")
