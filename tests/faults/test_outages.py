import signal
import time

import pytest
from redis import Redis

from pathwise.db.queue import QUEUE
from tests.support.processes import eventually
from tests.support.site import ENDLESS, LASTING, LEASE_SECONDS

pytestmark = pytest.mark.servers


@pytest.fixture
def broker(production):
    with Redis.from_url(production.service.settings.broker_url) as client:
        yield client


def test_job_is_accepted_while_redis_is_down(production, redis):
    production.service.start_worker()
    redis.stop()
    job = production.submit()
    assert production.look(job)["status"] == "queued"
    redis.start()
    production.assert_succeeds_once(job)


def test_job_is_accepted_while_redis_hangs(production, redis):
    production.service.start_worker()
    redis.process.signal_group(signal.SIGSTOP)
    try:
        job = production.submit()
    finally:
        redis.process.signal_group(signal.SIGCONT)
    production.assert_succeeds_once(job)


def test_queued_jobs_survive_a_flush(production, broker):
    production.service.start_worker()
    blocker = production.await_running(production.submit(ENDLESS))
    jobs = [production.submit() for _ in range(3)]
    assert broker.llen(QUEUE) >= 3
    broker.flushdb()
    production.client.post(f"/jobs/{blocker['id']}/cancel")
    for job in jobs:
        production.assert_succeeds_once(job)


def test_long_queue_does_not_breed_messages(production, broker):
    production.service.start_worker()
    production.await_running(production.submit(ENDLESS))
    for _ in range(3):
        production.submit()
    before = broker.llen(QUEUE)
    time.sleep(2 * LEASE_SECONDS)
    assert broker.llen(QUEUE) <= before + 1  # the running job's own message may have timed out


def test_waiting_worker_survives_a_restart_of_redis(production, redis):
    worker = production.service.start_worker()
    redis.stop()
    redis.start()
    production.assert_succeeds_once(production.submit())
    assert worker.running


def test_running_job_survives_a_restart_of_redis(production, redis):
    production.service.start_worker()
    job = production.await_running(production.submit(LASTING))
    redis.stop()
    redis.start()
    production.assert_succeeds_once(job)
    production.assert_succeeds_once(production.submit())


def test_worker_whose_job_ends_while_redis_is_down_takes_the_next_one(production, redis):
    worker = production.service.start_worker()
    job = production.await_running(production.submit(ENDLESS))
    redis.stop()
    production.client.post(f"/jobs/{job['id']}/cancel")
    eventually(lambda: "Couldn't ack" in worker.log)
    redis.start()
    production.await_running(production.submit(ENDLESS))


def test_job_survives_a_restart_of_postgresql_that_outlasts_its_lease(production, postgres):
    production.service.start_worker()
    job = production.await_running(production.submit(LASTING))
    postgres.stop()
    refusal = production.client.post("/jobs", json=production.spec())
    assert (refusal.status_code, refusal.json()["code"]) == (503, "database_unavailable")
    time.sleep(LEASE_SECONDS + 1)
    postgres.start()
    production.assert_succeeds_once(job)


def test_job_longer_than_the_visibility_timeout_runs_once(production, broker):
    production.service.start_worker()
    job = production.await_running(production.submit(ENDLESS))
    time.sleep(LEASE_SECONDS + 0.5)  # the visibility time-out is one lease
    assert broker.hlen("unacked") == 1

    # A worker restores timed-out messages as it starts, unless another has just taken its turn at that.
    broker.delete("unacked_mutex")
    production.service.start_worker()
    eventually(lambda: broker.hlen("unacked") == 0 and broker.llen(QUEUE) == 0)
    job = production.look(job)
    assert (job["status"], job["attempts"]) == ("running", 1)
