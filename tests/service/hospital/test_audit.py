import hashlib
import json
import time
from datetime import datetime

import pytest

from pathwise.db import audit
from tests.service.hospital.clinic import CASE, events, install, new_key, predict, refusal
from tests.support.calls import upload

pytestmark = pytest.mark.backend


def test_a_prediction_is_recorded_in_full_but_not_the_keys_that_it_ignored(hospital, admin, model):
    key = new_key(admin, "predict")
    before = time.time()
    answer = predict(hospital.client(key["key"]), model, {"id": "case-1", "surname": "Doe", **CASE}).json()
    (event,) = events(admin, request_id=answer["request_id"])
    assert (event["action"], event["key_id"], event["model"]) == ("prediction", key["id"], answer["model"])
    assert event["detail"] == {"route": "predict", "inputs": [CASE], "outputs": answer["predictions"]}
    assert before <= datetime.fromisoformat(event["time"]).timestamp() <= time.time()


def test_files_are_recorded_and_refusals_are_not(admin):
    name = install(admin)
    admin.post("/predict", params={"model": name}, content="glucose,systolic,age,sex,smoker\n126,140,61,M,yes")
    assert predict(admin, name, {}).status_code == 422
    (event,) = events(admin, model=name, action="prediction")
    assert (event["detail"]["route"], event["detail"]["inputs"]) == ("file", [CASE])


@pytest.mark.parametrize("awkward", ["nul \0", "line\nbreak", "\\u0000 ' \" %s :x", "😀"])
def test_any_id_comes_back_unchanged(admin, model, awkward):
    answer = predict(admin, model, CASE | {"id": awkward})
    (event,) = events(admin, request_id=answer.json()["request_id"])
    assert event["detail"]["outputs"][0]["id"] == awkward


def test_a_request_id_that_is_used_twice_hides_nothing(admin, model):
    for _ in range(2):
        admin.post("/predict", json={"model": model, "records": [CASE]}, headers={"X-Request-ID": "order-17"})
    assert len(events(admin, request_id="order-17")) == 2


def test_changes_are_recorded_with_who_made_them(hospital, admin):
    key = new_key(admin, "admin")
    client = hospital.client(key["key"])
    name = install(client)
    dataset = upload(client, "a,b\n1,2\n3,4\n")
    client.delete(f"/datasets/{dataset['id']}").raise_for_status()
    client.delete(f"/keys/{new_key(client, 'predict')['id']}").raise_for_status()
    found = events(admin, key_id=key["id"])[::-1]
    actions = ["model.imported", "model.promoted", "dataset.deleted", "key.created", "key.revoked"]
    assert [event["action"] for event in found] == actions
    assert found[1]["model"]["name"] == name
    assert all(event["request_id"] for event in found)


def test_filters_and_pages(admin):
    name = install(admin)
    install(admin, name, promoted=False)
    asked = [predict(admin, f"{name}:{1 + n % 2}").json()["request_id"] for n in range(5)][::-1]

    def ids(**filters):
        return [event["request_id"] for event in events(admin, model=name, action="prediction", **filters)]

    middle = events(admin, request_id=asked[2])[0]["time"]
    assert ids(limit=2) == asked
    assert ids(version=2) == asked[1::2]
    assert (ids(since=middle), ids(until=middle)) == (asked[:3], asked[3:])
    assert ids(since="0001-01-01T00:00:00", until="9999-01-01T00:00:00") == asked
    assert refusal(admin.get("/audit?cursor=x")) == (422, "invalid_cursor")
    assert refusal(admin.get("/audit?actoin=prediction")) == (422, "invalid_request")


def test_large_events_shorten_a_page_and_none_is_skipped(database, monkeypatch):
    monkeypatch.setattr(audit, "PAGE_BYTES", 250)
    with database.write() as connection:
        for length in (100, 300, 100, 100):
            audit.record(connection, action="prediction", key_id=None, detail={"x": "x" * length})
    counts, cursor = [], None
    while cursor or not counts:
        page = audit.page(database, matching=audit.AuditFilter(), cursor=cursor)
        counts.append(len(page.items))
        cursor = page.next
    assert counts == [2, 1, 1]


def test_a_hash_can_stand_for_the_inputs(configured):
    admin = configured(audit_inputs="hash")
    predict(admin, install(admin), explain=True)
    (event,) = events(admin, action="prediction")
    documented = '[{"age":61.0,"glucose":126.0,"sex":"M","smoker":"yes","systolic":140.0}]'
    assert event["detail"]["inputs_sha256"] == hashlib.sha256(documented.encode()).hexdigest()
    assert "glucose" not in json.dumps(event)


def test_what_cannot_be_recorded_is_not_answered(configured, settings):
    admin = configured()
    name = install(admin)
    in_the_way = settings.data_path("audit")
    in_the_way.touch()
    assert refusal(predict(admin, name)) == (503, "audit_unavailable")
    in_the_way.unlink()
    assert predict(admin, name).status_code == 200
    assert len(events(admin, action="prediction")) == 1


def test_a_model_filter_that_could_match_nothing_is_refused(admin, model):
    for reference in (f"{model}:1", f"{model}@production", admin.get(f"/models/{model}").json()["id"]):
        assert refusal(admin.get("/audit", params={"model": reference})) == (422, "invalid_name")
