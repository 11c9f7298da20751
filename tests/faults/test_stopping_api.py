"""SIGTERM for an API that has requests in hand, or audit events that it cannot store."""

import json
import signal
import socket
from contextlib import closing
from http.client import HTTPResponse

import pytest

from pathwise.db.migrating import migrate
from tests.service.hospital.clinic import CASE, events, install, predict
from tests.support.processes import eventually


def begin_request(service, path, length):
    """Send a head, and wait until the route asks for the body."""
    connection = socket.create_connection(("127.0.0.1", service.port), timeout=60)
    head = f"POST {path} HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer {service.key}\r\nExpect: 100-continue\r\n"
    connection.sendall(f"{head}Content-Type: application/json\r\nContent-Length: {length}\r\n\r\n".encode())
    assert connection.recv(100).startswith(b"HTTP/1.1 100")
    return connection


def answer_on(connection):
    with connection, closing(HTTPResponse(connection)) as answer:
        answer.begin()
        return answer.status, answer.headers, json.loads(answer.read())


@pytest.mark.slow
def test_an_unfinished_request_gets_503_in_the_shape_of_its_protocol(make_service):
    service = make_service(shutdown_grace_seconds=0.2)
    paths = ("/predict", f"/v2/models/{install(service.client())}/infer")
    ours, kserve = (begin_request(service, path, 10) for path in paths)
    assert service.api.stop() == 0
    status, headers, problem = answer_on(ours)
    assert (status, problem["code"], headers["content-type"]) == (503, "shutting_down", "application/problem+json")
    assert headers["retry-after"]
    status, _, body = answer_on(kserve)
    assert (status, body["error"].partition(":")[0]) == (503, "shutting_down")
    assert "Exception in ASGI" not in service.log
    assert "audit events remain" not in service.log


@pytest.mark.slow
def test_a_request_may_finish_within_a_long_grace_time(make_service):
    service = make_service(start=False, shutdown_grace_seconds=100)
    migrate(service.database)
    service.start_api("--processes", 2)
    body = json.dumps({"model": install(service.client()), "records": [CASE]}).encode()
    connection = begin_request(service, "/predict", len(body))
    service.api.popen.send_signal(signal.SIGTERM)
    connection.settimeout(9)  # past the default grace time, and past the supervisor's own patience
    with pytest.raises(TimeoutError):
        connection.recv(1)
    connection.sendall(body)
    assert answer_on(connection)[0] == 200
    assert service.api.wait() == 0


@pytest.mark.servers
def test_the_log_says_that_audit_events_remain_and_the_next_start_stores_them(make_service, postgres):
    service = make_service(backend="servers")
    client = service.client()
    name = install(client)
    predict(client, name).raise_for_status()
    with postgres.frozen():
        last = predict(client, name).raise_for_status().json()["request_id"]
        assert service.api.stop() == 0
    (line,) = (json.loads(line) for line in service.log.splitlines() if "audit events remain" in line)
    assert line["folder"] == str(service.settings.data_path("audit"))
    service.start_api()
    assert len(eventually(lambda: events(service.client(), request_id=last))) == 1
