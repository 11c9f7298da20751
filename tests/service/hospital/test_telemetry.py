import json
import subprocess
import sys

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.service.hospital.clinic import CASE, install, new_key, predict
from tests.support.calls import eventually

pytestmark = pytest.mark.backend


def sample(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = (item for family in families for item in family.samples if item.name == name)
    return sum(item.value for item in samples if labels.items() <= item.labels.items())


def test_metrics_count_records_warnings_and_routes(admin):
    name = install(admin)
    before = sample(admin, "pathwise_requests_total", route="/predict", status="200")
    admin.post("/predict", json={"model": name, "records": [CASE, CASE | {"glucose": 2000}]})
    assert sample(admin, "pathwise_requests_total", route="/predict", status="200") == before + 1
    assert sample(admin, "pathwise_predictions_total", model=name, version="1") == 2
    assert sample(admin, "pathwise_prediction_warnings_total", model=name, code="out_of_range") == 1
    assert sample(admin, "pathwise_request_seconds_count", route="/models/import") >= 1
    assert sample(admin, "pathwise_database_up") == 1
    eventually(lambda: sample(admin, "pathwise_audit_backlog_bytes") == 0)


@pytest.mark.slow
def test_metrics_are_the_sum_over_processes(make_service):
    service = make_service()
    name = install(service.client())
    service.api.stop()
    api = service.start_api("--processes", 2)
    servers = eventually(lambda: len(found := api.children()) == 2 and found)
    headers = service.client().headers
    totals = []
    for paused in servers:  # so that the other one must answer
        paused.suspend()
        with httpx.Client(base_url=service.url, headers=headers, timeout=60, trust_env=False) as client:
            assert [predict(client, name).status_code for _ in range(5)] == [200] * 5
            totals.append(sample(client, "pathwise_predictions_total", model=name))
        paused.resume()
    assert totals == [5, 10]


def test_logs_are_json_with_request_ids_and_without_values_or_keys(hospital, admin, model):
    key = new_key(admin, "predict")
    client = hospital.client(key["key"])
    predict(client, model, CASE | {"id": "secret-id", "glucose": 123.4567})
    predict(client, model, CASE | {"glucose": "secret-text"})
    predict(hospital.client("secret-wrong-key"), model)
    client.get("/secret-path?name=secret-query")
    request_id = predict(client, model).json()["request_id"]
    eventually(lambda: request_id in hospital.log)
    (line,) = [line for line in map(json.loads, hospital.log.splitlines()) if line.get("request_id") == request_id]
    assert (line["route"], line["status"], line["key_id"]) == ("/predict", 200, key["id"])
    assert not any(text in hospital.log for text in ("secret", "123.4567", key["key"], hospital.key))


def test_a_callers_request_id_is_kept_if_it_is_plain(admin):
    assert admin.get("/health", headers={"X-Request-ID": "ehr.42"}).headers["x-request-id"] == "ehr.42"
    assert len(admin.get("/health", headers={"X-Request-ID": "a b"}).headers["x-request-id"]) == 32


def test_the_text_of_an_exception_is_never_logged():
    script = """
import logging, structlog
from pathwise.logs import configure_logging
configure_logging()
try:
    float("secret")
except ValueError as error:
    logging.getLogger("library").exception("failed: %r", error)
    logging.getLogger("library").error("failed: %(exc)r", {"exc": error})
    structlog.get_logger().exception("failed", cause=error)
"""
    log = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    first, _, last = map(json.loads, log.splitlines())
    assert "secret" not in log
    assert first["exception"] == last["exception"] == [{"type": "ValueError", "frames": ["<string>:6 in <module>"]}]
