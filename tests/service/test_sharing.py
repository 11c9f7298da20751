import json

import pytest

from pathwise import Client
from pathwise.data import WDBC
from tests.support.calls import fit, upload
from tests.support.jobs import SURVIVAL, simulate


def test_a_predict_key_sees_round_ranges_in_the_api_and_on_the_form(service, client, wdbc_model):
    key = client.post("/keys", json={"name": "ward", "role": "predict"}).json()["key"]
    exact = {item["name"]: item for item in wdbc_model["inputs"]}
    with Client(service.url, key) as ward:
        shown = {item["name"]: item for item in ward.model(wdbc_model["id"])["inputs"]}
    assert (exact["radius_worst"]["min"], exact["radius_worst"]["max"]) == (7.93, 36.04)
    assert shown["radius_worst"] == exact["radius_worst"] | {"min": 5, "max": 40}
    assert all(shown[name]["max"] > item["max"] for name, item in exact.items())


def test_a_shared_model_imports_and_scores_alike(service, wdbc_model):
    with Client(service.url, service.key) as owner:
        exported = owner.export_model(wdbc_model, sharing=True)
        assert "36.04" not in json.dumps(exported)
        imported = owner.import_model(exported, name="wdbc-shared")
        exact, shared = (owner.predict(model, WDBC)["predictions"] for model in (wdbc_model, imported))
        assert [row["probability"] for row in shared] == pytest.approx([row["probability"] for row in exact])
        assert owner.model(imported)["performance"]["value"] == wdbc_model["performance"]["value"]
        assert owner.export_model(imported, sharing=True) == exported | imported


def test_a_shared_cox_model_has_a_report_and_can_be_evaluated(client):
    columns = simulate("cox", rows=200)
    lines = [",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))]
    dataset = upload(client, "\n".join(lines).encode())
    job = fit(client, {"dataset_id": dataset["id"], "outcome": SURVIVAL, "method": "newton", "name": "exact-cox"})
    exported = client.get(f"/models/{job['model_id']}/export?sharing=true").json()
    shared = client.post("/models/import?name=shared-cox", json=exported).headers["location"]
    assert "Baseline survival" in client.get(f"{shared}/report").text
    evaluation = client.post(f"{shared}/evaluate", json={"dataset_id": dataset["id"]}).json()
    assert evaluation["concordance"] == pytest.approx(exported["metrics"]["apparent"]["concordance"])
