import re
import socket
import time
from datetime import datetime

import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import select, update

from pathwise.db import keys
from service.app import create_app
from tests.service.hospital.clinic import install, new_key, predict, refusal
from tests.support.calls import eventually

pytestmark = pytest.mark.backend

OPEN = {"/health", "/ready", "/docs", "/openapi.json", "/static-offline-docs", "/", "/favicon.ico"}
OPEN |= {"/fhir/metadata", "/fhir/OperationDefinition/RiskAssessment-predict"}
WHO = {
    "predict": {"predict", "train", "admin"},
    "train": {"train", "admin"},
    "monitor": {"monitor", "admin"},
    "admin": {"admin"},
}
V2_MODELS = ["/v2/models/{}", "/v2/models/{}/versions/{}"]
# A new route fails the walk until it is given a role here.
NEEDS = {
    "predict": [
        "POST /predict",
        "GET /models/{}",
        "GET /models/{}/bindings",
        "POST /models/{}/bindings/try",
        "POST /fhir/RiskAssessment/$predict",
        "GET /models/{}/dicom-bindings",
        "POST /models/{}/dicom-bindings/try",
        "POST /dicom/predict",
        "GET /cds-services",
        "POST /cds-services/{}",
        "POST /cds-services/{}/feedback",
        "GET /v2",
        "GET /v2/health/live",
        "GET /v2/health/ready",
        *(route.replace("*", path) for path in V2_MODELS for route in ("GET *", "GET */ready", "POST */infer")),
    ],
    "train": [
        "POST /datasets",
        "GET /datasets",
        "GET /datasets/{}",
        "DELETE /datasets/{}",
        "GET /datasets/{}/summary",
        "GET /datasets/{}/correlations",
        "POST /datasets/{}/join",
        "POST /datasets/{}/derive",
        "POST /datasets/{}/features",
        "POST /sample-size",
        "POST /outcomes",
        "POST /jobs",
        "GET /jobs",
        "GET /jobs/{}",
        "POST /jobs/{}/cancel",
        "DELETE /jobs/{}",
        "GET /models/{}/aliases/{}/changes",
        "GET /jobs/{}/path",
        "GET /jobs/{}/cv",
        "GET /models",
        "POST /models/{}/evaluate",
        "GET /models/{}/evaluations",
        "GET /models/{}/evaluations/{}",
        "GET /models/{}/evaluations/{}/plots/{}.svg",
        "GET /models/{}/statements",
        "PATCH /models/{}/statements",
        "GET /models/{}/monitoring",
        "POST /models/{}/monitoring/closed-test",
        "GET /models/{}/report",
        "GET /models/{}/points",
        "GET /models/{}/plots/{}.svg",
        "GET /models/{}/export",
        "POST /models/import",
        "POST /models/define",
        "GET /compare",
        "GET /compare/roc.svg",
    ],
    "monitor": ["GET /metrics"],
    "admin": [
        "PUT /models/{}/aliases/{}",
        "DELETE /models/{}/aliases/{}",
        "DELETE /models/{}",
        "DELETE /models/{}/evaluations/{}",
        "PUT /models/{}/bindings",
        "PUT /models/{}/dicom-bindings",
        "GET /cds-hooks/services",
        "PUT /cds-hooks/services/{}",
        "DELETE /cds-hooks/services/{}",
        "PUT /models/{}/monitoring",
        "POST /keys",
        "GET /keys",
        "DELETE /keys/{}",
        "POST /issuers",
        "GET /issuers",
        "PUT /issuers/{}/keys",
        "DELETE /issuers/{}",
        "GET /projects",
        "GET /audit",
        "POST /erasures",
    ],
}


def test_every_route_with_every_role_and_with_none(hospital, admin):
    """The pages under /ui sign in by cookie, and have a walk of their own."""
    routes = {
        f"{method} {re.sub(r'{[^}]*}', '{}', route.path)}"
        for route in iter_route_contexts(create_app(hospital.settings).routes)
        if route.path not in OPEN and route.path.split("/")[1] != "ui"
        for method in route.methods
    }
    needs = {route: role for role, listed in NEEDS.items() for route in listed}
    assert routes == needs.keys()
    clients = {role: hospital.client(new_key(admin, role)["key"]) for role in WHO}
    strangers = [hospital.client(""), hospital.client("pw_wrong")]
    for route, needed in needs.items():
        method, path = route.replace("{}", "1").split()
        assert [client.request(method, path).status_code for client in strangers] == [401, 401], route
        statuses = {role: client.request(method, path).status_code for role, client in clients.items()}
        assert {role for role, status in statuses.items() if status != 403} == WHO[needed], route
        assert not {401, 500} & set(statuses.values()), route


def test_a_file_prediction_needs_the_role_too(hospital, admin, model):
    monitor = hospital.client(new_key(admin, "monitor")["key"])
    assert refusal(monitor.post("/predict", params={"model": model}, content="a\n1")) == (403, "forbidden")


def test_health_and_docs_are_open_and_unknown_paths_are_not(hospital):
    stranger = hospital.client("")
    assert [stranger.get(path).status_code for path in ("/health", "/ready", "/docs")] == [200] * 3
    assert refusal(stranger.get("/healthy")) == (401, "unauthenticated")
    assert stranger.get("/jobs").headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize("path", ["/predict", "/datasets", "/jobs", "/v2/models/a/infer"])
def test_a_body_without_a_key_is_refused_before_it_is_sent(hospital, path):
    with socket.create_connection(("127.0.0.1", hospital.port), timeout=30) as connection:
        head = f"POST {path} HTTP/1.1\r\nHost: pathwise\r\nContent-Length: 1000000\r\nExpect: 100-continue\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_a_key_is_shown_once_and_stored_as_a_digest(hospital, admin):
    made = new_key(admin, "train")
    key = made.pop("key")
    assert made in admin.get("/keys").json()["items"]
    with hospital.database.read() as connection:
        stored = str(connection.execute(select(keys.api_keys)).all())
    assert keys.digest(key) in stored
    assert key not in stored + admin.get("/keys").text + admin.get("/audit?action=key.created").text


def test_a_key_limited_to_a_model_learns_nothing_of_the_others(hospital, admin, model):
    other = predict(admin, install(admin)).json()["model"]
    client = hospital.client(new_key(admin, "predict", models=[model])["key"])
    assert predict(client, model).status_code == 200
    for ref in (other["name"], other["id"], f"{other['name']}:1", "no-such-model"):
        assert refusal(predict(client, ref)) == (403, "model_not_allowed")
        for path in (f"/models/{ref}", f"/models/{ref}/bindings", f"/v2/models/{ref}"):
            assert client.get(path).status_code == 403
        assert client.post("/predict", params={"model": ref}, content="a\n1").status_code == 403
        assert client.post("/fhir/RiskAssessment/$predict", params={"model": ref}, json={}).status_code == 403


@pytest.mark.parametrize("body", [{"role": "root"}, {"role": "train", "models": ["a"]}, {"models": []}, {"name": ""}])
def test_a_key_that_makes_no_sense_is_refused(admin, body):
    assert refusal(admin.post("/keys", json={"name": "k", "role": "predict"} | body)) == (422, "invalid_request")


def test_revoking_works_at_once_and_again(hospital, admin, model):
    key = new_key(admin, "predict")
    client = hospital.client(key["key"])
    assert predict(client, model).status_code == 200
    revoked = admin.delete(f"/keys/{key['id']}").json()
    assert revoked["revoked_at"] is not None
    assert refusal(predict(client, model)) == (401, "unauthenticated")
    assert admin.delete(f"/keys/{key['id']}").json() == revoked
    assert refusal(admin.delete("/keys/unknown")) == (404, "key_not_found")


def test_changes_made_elsewhere_arrive_within_two_seconds(hospital, admin, configured):
    own = hospital.settings
    elsewhere = configured(database_url=own.database_url, data_dir=own.data_dir)
    key, name = new_key(elsewhere, "predict"), install(elsewhere)
    client = hospital.client(key["key"])
    assert predict(client, name).json()["model"]["version"] == 1  # a new key needs no wait
    install(elsewhere, name)
    elsewhere.delete(f"/keys/{key['id']}").raise_for_status()
    time.sleep(2)
    assert predict(client, name).status_code == 401
    assert predict(admin, name).json()["model"]["version"] == 2


def test_failed_sign_ins_are_limited_but_never_lock_out_a_valid_key(configured):
    client = configured(max_failed_sign_ins=3)
    answers = [client.get("/jobs", headers={"Authorization": f"Bearer guess-{n}"}) for n in range(5)]
    assert [answer.status_code for answer in answers] == [401, 401, 401, 429, 429]
    assert "PATHWISE_MAX_FAILED_SIGN_INS" in answers[-1].json()["detail"]
    made_meanwhile = new_key(client, "train")["key"]
    assert client.get("/jobs", headers={"Authorization": f"Bearer {made_meanwhile}"}).status_code == 200


def test_a_key_and_its_session_end_when_it_expires(hospital, admin, model):
    key = new_key(admin, "predict", expires_at="2999-01-01T01:00:00+01:00")
    assert key["expires_at"] == "2999-01-01T00:00:00Z"
    client, browser = hospital.client(key["key"]), hospital.client("")
    browser.post("/ui/sign-in", data={"key": key["key"]})
    assert (predict(client, model).status_code, browser.get("/ui").status_code) == (200, 200)
    with hospital.database.write() as connection:
        connection.execute(update(keys.api_keys).where(keys.api_keys.c.id == key["id"]).values(expires_at=time.time()))
    assert eventually(lambda: predict(client, model).status_code == 401)
    assert refusal(predict(client, model)) == (401, "key_expired")
    assert browser.get("/ui").headers["location"].startswith("/ui/sign-in")


@pytest.mark.parametrize(
    "body",
    [{"expires_at": "2020-01-01"}, {"expires_at": "9999-12-31T23:59:59-10:00"}, {"project": "*"}, {"project": ""}],
)
def test_an_expiry_or_a_project_that_makes_no_sense_is_refused(admin, body):
    assert refusal(admin.post("/keys", json={"name": "k", "role": "train"} | body)) == (422, "invalid_request")


def test_a_keys_last_use_is_stored_and_the_request_does_not_wait_for_that(hospital, admin, model):
    key, before = new_key(admin, "predict"), time.time()
    assert key["last_used_at"] is None
    assert predict(admin, model).status_code == 200
    with hospital.database.write() as connection:  # holds the key's row, or on SQLite the whole database
        connection.execute(update(keys.api_keys).where(keys.api_keys.c.id == key["id"]).values(name="held"))
        assert predict(hospital.client(key["key"]), model).status_code == 200
    used = eventually(lambda: admin.get("/keys?limit=1").json()["items"][0]["last_used_at"])
    assert before - 1 < datetime.fromisoformat(used).timestamp() < time.time() + 1
