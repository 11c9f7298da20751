"""Promotion, retirement and the removal of aliases."""

import asyncio
import csv

import pytest

from pathwise import Client, GoneError
from pathwise.db import models
from pathwise.errors import NotFoundError
from service.access import Caller
from service.serving.cache import ModelCache
from tests.service.hospital.clinic import CASE, COEFFICIENTS, INPUTS, events, install, new_key, predict, refusal

pytestmark = pytest.mark.backend

LEAK = {"code": "suspected_leak", "message": "A column is nearly the outcome.", "columns": []}
GLUCOSE = {"source": "observation", "codes": ["http://loinc.org|2345-7"], "unit": "mg/dL"}
ONLY_GLUCOSE = {
    "inputs": INPUTS[:1],
    "selected": ["glucose"],
    "coefficients": {"glucose": 0.02},
    "standardized_coefficients": {"glucose": 0.02},
}


def preview(admin, name, version=2, alias="production"):
    return admin.get(f"/models/{name}/aliases/{alias}/changes", params={"version": version}).raise_for_status().json()


def brief(move):
    return [(each["kind"], each["subject"], each["before"], each["after"]) for each in move["changes"]]


def test_a_promotion_lists_what_changes_beforehand_in_its_answer_and_in_the_trail(admin):
    name = install(admin, family="cox")
    install(admin, name, promoted=False, family="gaussian", warnings=[LEAK], **ONLY_GLUCOSE)
    before = preview(admin, name)
    assert predict(admin, name).json()["model"]["version"] == 1
    assert brief(before) == [
        ("family", "family", "cox", "gaussian"),
        ("outcome", "time", "years", None),
        ("inputs", "removed", ["systolic", "age", "sex", "smoker"], None),
        ("warnings", "suspected_leak", None, LEAK["message"]),
    ]
    assert admin.put(f"/models/{name}/aliases/production", json={"version": 2}).json() == before
    assert events(admin, model=name, action="model.promoted")[0]["detail"]["changes"] == before["changes"]
    assert ("inputs", "added", None, ["systolic", "age", "sex", "smoker"]) in brief(preview(admin, name, 1))


def test_other_coefficients_are_no_change_but_other_classes_levels_and_thresholds_are(admin):
    name = install(admin)
    install(admin, name, promoted=False, coefficients=COEFFICIENTS | {"age": 0.5})
    assert preview(admin, name)["changes"] == []
    smoker = INPUTS[-1] | {"levels": ["never", "yes"]}
    classes = {"positive": ["well"], "negative": ["ill"]}
    install(admin, name, promoted=False, classes=classes, threshold=0.2, inputs=[*INPUTS[:-1], smoker])
    assert brief(preview(admin, name, 3)) == [
        ("outcome", "positive", ["ill"], ["well"]),
        ("outcome", "negative", ["well"], ["ill"]),
        ("threshold", "threshold", 0.5, 0.2),
        ("inputs", "smoker", ["no", "yes"], ["never", "yes"]),
    ]
    assert preview(admin, name, 3, "shadow")["changes"] == preview(admin, name, 3)["changes"]


def test_bindings_that_go_or_differ_are_changes(admin):
    name = install(admin, **ONLY_GLUCOSE)
    install(admin, name, promoted=False, **ONLY_GLUCOSE)
    admin.put(f"/models/{name}:1/bindings", json={"inputs": {"glucose": GLUCOSE}}).raise_for_status()
    (lost,) = preview(admin, name)["changes"]
    assert (lost["kind"], lost["subject"], lost["after"]) == ("bindings", "FHIR", None)
    admin.put(f"/models/{name}:2/bindings", json={"inputs": {"glucose": GLUCOSE | {"unit": "mmol/L"}}})
    (other,) = preview(admin, name)["changes"]
    assert other["message"] == 'The FHIR binding `inputs.glucose` changes: `unit` from "mg/dL" to "mmol/L".'


def test_a_promotion_is_refused_if_the_alias_has_moved_since_it_was_looked_at(admin):
    name = install(admin, install(admin))
    route = f"/models/{name}/aliases/production"
    assert refusal(admin.put(route, json={"version": 1, "replaces": 0})) == (409, "alias_moved")
    assert admin.put(route, json={"version": 1, "replaces": 2}).json()["previous_version"] == 2


def test_a_retired_version_is_gone_by_every_way_in_and_its_number_is_not_used_again(hospital, admin):
    name = install(admin, install(admin), promoted=False)
    model_id = predict(admin, f"{name}@latest").json()["model"]["id"]
    assert refusal(admin.delete(f"/models/{name}")) == (409, "model_in_use")
    assert admin.delete(f"/models/{name}:2").status_code == 204
    for ref in (model_id, f"{name}:2", f"{name}@latest"):
        answers = [
            predict(admin, ref),
            admin.post("/predict", params={"model": ref}, content="glucose\n1\n"),
            admin.post(f"/v2/models/{ref}/infer", json={"inputs": []}),
            admin.post("/fhir/RiskAssessment/$predict", params={"model": ref}, json={"resourceType": "Bundle"}),
            *(admin.get(f"/models/{ref}{part}") for part in ("", "/report", "/export", "/bindings", "/plots/roc.svg")),
            admin.delete(f"/models/{ref}"),
        ]
        assert [answer.status_code for answer in answers] == [410] * len(answers)
    assert refusal(admin.put(f"/models/{name}/aliases/icu", json={"version": 2})) == (410, "model_retired")
    assert (
        refusal(hospital.client(new_key(admin, "train", project="other")["key"]).get(f"/models/{model_id}"))[0] == 404
    )
    assert events(admin, model=name, action="model.retired")[0]["model"]["id"] == model_id

    install(admin, name, promoted=False)
    with Client(hospital.url, hospital.key) as client:
        assert [each["version"] for each in client.models(name=name)] == [3, 1]
        assert [bool(each["retired_at"]) for each in client.models(name=name, retired=True)] == [False, True, False]
        client.retire(f"{name}:3")
        with pytest.raises(GoneError, match=f"such as '{name}:1'"):
            client.model(f"{name}@latest")


def test_a_removed_alias_is_refused_and_its_version_stays(admin):
    name = install(admin)
    assert predict(admin, name).is_success
    assert admin.delete(f"/models/{name}/aliases/production").status_code == 204
    assert refusal(predict(admin, name)) == (404, "model_not_found")
    assert predict(admin, f"{name}:1").is_success
    assert admin.delete(f"/models/{name}/aliases/production").status_code == 404
    assert refusal(admin.delete(f"/models/{name}/aliases/latest")) == (422, "invalid_alias")
    assert [each["detail"] for each in events(admin, model=name, action="alias.removed")] == [{"alias": "production"}]


def test_another_process_follows_at_its_next_refresh(hospital, admin):
    name = install(admin, install(admin), promoted=False)
    cache = ModelCache(hospital.database, most_bytes=2**30)

    def get(reference):
        return asyncio.run(cache.get(Caller(key_id="key", role="admin"), reference)).label

    newest = [get(f"{name}:2").id, f"{name}:2", f"{name}@latest"]
    assert [get(each).version for each in (name, *newest)] == [1, 2, 2, 2]
    models.retire(hospital.database, reference=f"{name}:2")
    models.remove_alias(hospital.database, name=name, alias="production")
    cache.refresh()
    for reference in newest:
        with pytest.raises(GoneError):
            get(reference)
    with pytest.raises(NotFoundError, match="alias 'production'"):
        get(name)


def test_csv_and_tensors_carry_the_models_id(admin, model):
    model_id = predict(admin, model).json()["model"]["id"]
    asked = {"model": model, "records": [CASE, {}], "on_error": "report"}
    answer = admin.post("/predict", json=asked, headers={"Accept": "text/csv"})
    assert [row[-1] for row in csv.reader(answer.text.splitlines())] == ["model_id", model_id, model_id]
    tensors = [
        {"name": name, "datatype": "BYTES" if isinstance(value, str) else "FP64", "shape": [1], "data": [value]}
        for name, value in CASE.items()
    ]
    assert (
        admin.post(f"/v2/models/{model}/infer", json={"inputs": tensors}).json()["parameters"]["model_id"] == model_id
    )
