"""The audit trail and /predict, with real processes killed and real servers stopped."""

import threading
import time
from collections import Counter
from contextlib import contextmanager

import httpx
import pytest

from tests.service.hospital.clinic import events, install, new_key, predict, refusal
from tests.service.hospital.test_cds_hooks import RISK, call, discovered, prefetched, published, risk_on
from tests.support.calls import eventually


class Load:
    def __init__(self):
        self.answered, self.refused = [], []

    def wait_for(self, more):
        target = len(self.answered) + more
        eventually(lambda: len(self.answered) >= target, every=0.001)


@contextmanager
def under_load(service, model, key=None):
    load, stopping = Load(), threading.Event()

    def call(client):
        while not stopping.is_set():
            try:
                answer = predict(client, model)
            except httpx.TransportError:
                time.sleep(0.02)
            else:
                (load.answered if answer.is_success else load.refused).append(answer.headers["x-request-id"])

    threads = [threading.Thread(target=call, args=(service.client(key),)) for _ in range(4)]
    for thread in threads:
        thread.start()
    try:
        yield load
    finally:
        stopping.set()
        for thread in threads:
            thread.join()


def assert_recorded_once(service, load):
    eventually(lambda: not any(service.settings.data_path("audit").iterdir()))  # drained with nobody asking
    recorded = Counter(event["request_id"] for event in events(service.client(), action="prediction"))
    assert load.refused == []
    assert set(load.answered) <= recorded.keys()
    assert set(recorded.values()) == {1}


def test_kill_9_loses_and_doubles_nothing(make_service):
    service = make_service()
    with under_load(service, install(service.client())) as load:
        load.wait_for(300)
        service.api.kill()
    service.start_api()
    assert_recorded_once(service, load)


@pytest.mark.slow
def test_kill_9_of_processes_that_share_a_folder(make_service):
    service = make_service()
    name = install(service.client())
    service.api.stop()
    service.start_api("--processes", 2)
    with under_load(service, name) as load:
        for more in (200, 900, 500):
            load.wait_for(more)
            service.api.kill()
            service.start_api("--processes", 2)
    assert_recorded_once(service, load)


@pytest.mark.servers
def test_predictions_go_on_without_postgresql_and_redis_and_survive_a_kill(make_service, postgres, redis):
    service = make_service(backend="servers")
    admin = service.client()
    name, unloaded = install(admin), install(admin)
    client = service.client(key := new_key(admin, "predict")["key"])
    with under_load(service, name, key) as load:
        load.wait_for(200)
        postgres.stop()
        redis.stop()
        time.sleep(2.5)  # longer than anything is cached when the database answers
        load.wait_for(200)
        assert predict(client, f"{name}:1").status_code == 200
        assert client.get(f"/v2/models/{name}/ready").status_code == 200
        assert refusal(predict(client, unloaded)) == (503, "database_unavailable")
        assert refusal(predict(service.client("pw_wrong"), name)) == (401, "unauthenticated")
        assert "pathwise_database_up 0.0" in admin.get("/metrics").text
        postgres.start()
        load.wait_for(500)
        postgres.stop()
        load.wait_for(200)
        service.api.kill()
    postgres.start()
    service.start_api()
    assert_recorded_once(service, load)


@pytest.mark.servers
def test_a_database_that_hangs_delays_no_prediction(make_service, postgres):
    service = make_service(backend="servers")
    name = install(service.client())
    with under_load(service, name, new_key(service.client(), "predict")["key"]) as load:
        load.wait_for(100)
        with postgres.frozen():
            time.sleep(2.5)
            load.wait_for(200)
    assert_recorded_once(service, load)


@pytest.mark.servers
def test_stored_keys_are_trusted_only_so_long_without_the_database(make_service, postgres):
    service = make_service(backend="servers", key_trust_seconds=3)
    admin = service.client()
    name, client = install(admin), service.client(new_key(admin, "predict")["key"])
    assert predict(client, name).status_code == 200
    postgres.stop()
    time.sleep(3.1)
    assert refusal(predict(client, name)) == (503, "keys_unverifiable")
    assert predict(admin, name).status_code == 200
    postgres.start()
    eventually(lambda: predict(client, name).is_success)


@pytest.mark.servers
def test_cards_go_on_without_the_database(make_service, postgres):
    admin = make_service(backend="servers").client()
    service = published(admin)
    prefetch = prefetched(admin, service)
    postgres.stop()
    eventually(lambda: "pathwise_database_up 0.0" in admin.get("/metrics").text)
    assert service in discovered(admin)
    assert risk_on(call(admin, service, prefetch).json()["cards"][0]) == RISK
