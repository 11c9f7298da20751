import csv
import json

import pytest

from pathwise.data import WDBC
from tests.service.hospital.clinic import COEFFICIENTS, INPUTS, document, install, predict, refusal

pytestmark = pytest.mark.backend


def test_a_fitted_model_predicts_the_same_in_another_installation(client, wdbc_model, admin):
    exported = client.get(f"/models/{wdbc_model['id']}/export")
    assert f"wdbc-{wdbc_model['version']}.json" in exported.headers["content-disposition"]
    imported = admin.post("/models/import", content=exported.content)
    assert (imported.status_code, imported.json()["name"]) == (201, "wdbc")
    with WDBC.open() as file:
        cases = list(csv.DictReader(file))
    research, ward = (
        side.post("/predict", json={"model": model_id, "records": cases, "explain": True}).json()["predictions"]
        for side, model_id in ((client, wdbc_model["id"]), (admin, imported.json()["id"]))
    )
    assert len(ward) == 569
    assert ward == research
    again = admin.get(f"{imported.headers['location']}/export").json()
    assert again | {"id": None, "version": None} == exported.json() | {"id": None, "version": None}


def test_an_import_is_never_promoted_by_itself(admin):
    name = install(admin, promoted=False)
    assert refusal(predict(admin, name)) == (404, "model_not_found")
    install(admin, name)
    install(admin, name, promoted=False)
    assert predict(admin, name).json()["model"]["version"] == 2


@pytest.mark.parametrize(
    "body",
    [
        [],
        {},
        document(format=2),
        document(intercept=float("nan")),
        document(intercept="1"),
        document(inputs=INPUTS[1:]),
        document(coefficients=COEFFICIENTS | {"age": 0.0}),
        document(threshold=1.5),
        document(surprise=1),
    ],
)
def test_an_unsound_model_is_refused_and_not_stored(admin, body):
    assert refusal(admin.post("/models/import?name=unsound", content=json.dumps(body))) == (422, "invalid_model")
    assert admin.get("/models/unsound@latest").status_code == 404


@pytest.mark.parametrize("query", ["", "?name=a/b", "?name=a@b"])
def test_an_import_needs_a_usable_name(admin, query):
    assert refusal(admin.post(f"/models/import{query}", json=document())) == (422, "invalid_name")
