"""A PostgreSQL that keeps its sockets open and says nothing, beside one that is only slow or read-only."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import psycopg
import pytest
from sqlalchemy import func, select

from pathwise.db import pulse
from pathwise.db.database import Database
from pathwise.settings import Settings
from tests.service.hospital.clinic import install, predict, refusal
from tests.support.processes import eventually, is_alive, signal_each
from tests.support.site import ENDLESS

pytestmark = pytest.mark.servers

VERDICT_SECONDS = pulse.SILENCE_SECONDS + pulse.ANSWER_SECONDS
DIRECT_AND_POOLED = pytest.mark.parametrize("server", ["_postgres", "_pgbouncer"])


@DIRECT_AND_POOLED
def test_every_request_gets_503_and_loaded_models_go_on(request, make_service, postgres, server):
    service = make_service(backend="servers", database_url=request.getfixturevalue(server).new_url())
    client = service.client()
    loaded, unloaded = install(client), install(client)
    assert predict(client, loaded).is_success
    # More requests than there are threads or connections, so that most of them wait behind others.
    paths = ["/ready", "/metrics", "/datasets", "/jobs", "/audit", f"/models/{unloaded}"] * 15
    with postgres.frozen(), ThreadPoolExecutor(len(paths)) as pool:
        answers = list(pool.map(lambda path: client.get(path, timeout=3 * VERDICT_SECONDS), paths))
        assert {answer.status_code for answer in answers} == {503}
        assert answers[0].json()["database"] == "down"
        assert "pathwise_database_up 0.0" in answers[1].text
        assert "does not answer" in answers[2].json()["detail"]
        assert refusal(predict(client, unloaded)) == (503, "database_unavailable")
        assert predict(client, loaded).is_success
    eventually(lambda: all(client.get(path).is_success for path in paths[:6]))


@DIRECT_AND_POOLED
def test_a_long_statement_is_left_to_finish(request, server):
    with closing(Database(Settings(database_url=request.getfixturevalue(server).new_url()))) as database:
        with database.write() as connection:
            connection.execute(select(func.pg_sleep(VERDICT_SECONDS + 1)))
        assert not database.frozen


def test_one_frozen_session_is_replaced(postgres):
    def session():
        with database.read() as connection:
            return connection.scalar(select(func.pg_backend_pid()))

    with closing(Database(Settings(database_url=postgres.new_url()))) as database:
        first = psutil.Process(session())
        assert first in postgres.process.children()
        first.suspend()
        try:
            assert session() != first.pid
        finally:
            signal_each([first], signal.SIGCONT)


def test_a_worker_obeys_sigterm_and_another_takes_its_job(production, postgres):
    worker = production.service.start_worker()
    job = production.await_running(production.submit(ENDLESS))
    family = worker.children(recursive=True)
    with postgres.frozen():
        assert worker.stop() == 0
    assert not any(map(is_alive, family))
    assert "when their leases end" in worker.log
    eventually(lambda: production.client.get("/ready").is_success)
    production.service.start_worker()
    eventually(lambda: production.look(job)["attempts"] == 2)


def test_a_worker_that_waits_for_a_lock_obeys_sigterm(production):
    worker = production.service.start_worker()
    with psycopg.connect(production.service.values["database_url"]) as connection:
        connection.execute("LOCK TABLE workers")
        assert refusal(production.client.get("/ready")) == (503, "database_unavailable")
        assert worker.stop() == 0


def test_a_read_only_database_is_not_ready_until_it_can_write_again(make_service, postgres):
    service = make_service(backend="servers")
    client, name = service.client(), service.database.url.database
    with psycopg.connect(postgres.url(), autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        admin.execute("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s", [name])
        answer = client.get("/ready")
        assert (answer.status_code, answer.json()["database"]) == (503, "read_only")
        assert "read-only" in client.post("/keys", json={"name": "new", "role": "predict"}).json()["detail"]
        assert client.get("/models").is_success
        admin.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")
    eventually(lambda: client.get("/ready").is_success)
