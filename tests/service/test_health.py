import psutil
import pytest

from tests.service.problem import refused
from tests.support.calls import eventually, submit, upload

SMALL = "x,y\n" + "".join(f"{row},{row % 2}\n" for row in range(20))


def test_health_and_readiness_need_no_key(service):
    anyone = service.client("")
    assert anyone.get("/health").json() == {"status": "alive"}
    assert anyone.get("/ready").json() == {"status": "ready", "database": "up", "broker": "up", "workers": 1}


@pytest.mark.skipif(not psutil.LINUX, reason="reads the processes' memory maps")
def test_only_the_worker_loads_numba(service, client, wdbc_model):
    def has_numba(process):
        return any("/numba/" in library.path for library in psutil.Process(process.pid).memory_maps())

    answer = client.post(f"/models/{wdbc_model['id']}/evaluate", json={"dataset_id": wdbc_model["dataset_id"]})
    assert answer.status_code == 200
    assert any(map(has_numba, [service.worker, *service.worker.children()]))
    assert not has_numba(service.api)


@pytest.mark.servers
def test_outages_show_in_readiness_and_are_never_a_500(make_service, postgres, redis):
    client = make_service(backend="servers").client()
    dataset = upload(client, SMALL)
    spec = {"dataset_id": dataset["id"], "outcome": {"column": "y"}}

    redis.stop()
    assert client.get("/ready").json() == {"status": "degraded", "database": "up", "broker": "down", "workers": 0}
    job = submit(client, spec)

    postgres.stop()
    assert client.get("/health").status_code == 200
    answer = client.get("/ready")
    refused(answer, 503, "database_unavailable")
    assert (answer.json()["database"], answer.json()["broker"]) == ("down", "down")
    answers = [client.post("/datasets", content=SMALL), client.post("/jobs", json=spec)]
    answers += map(client.get, ["/datasets", f"/datasets/{dataset['id']}/summary", f"/jobs/{job['id']}?wait=1"])
    answers += map(client.get, ["/models", "/models/any", "/compare?models=a,b"])
    for answer in answers:
        refused(answer, 503, "database_unavailable")
        assert answer.headers["retry-after"]

    postgres.start()
    redis.start()
    eventually(lambda: client.get("/ready").json()["broker"] == "up")
    assert client.get(f"/jobs/{job['id']}").json()["status"] == "queued"
