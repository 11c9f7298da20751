import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from pathwise.db import attempts, jobs, models
from pathwise.db.job_watcher import JobWatcher
from pathwise.db.models import NewModel
from pathwise.errors import ConflictError, InvalidInputError, PathwiseError, TooManyError
from tests.support.rows import add_dataset, add_job, claim, succeed


def state(database, job):
    job = jobs.get(database, job_id=job.id)
    return job.status, job.attempts


def test_one_of_many_claims_wins(database):
    job = add_job(database)
    with ThreadPoolExecutor(8) as pool:
        assert sum(attempt is not None for attempt in pool.map(lambda _: claim(database, job), range(8))) == 1
    assert state(database, job) == ("running", 1)


def test_earlier_attempt_can_write_nothing_while_a_later_one_runs(database):
    job = add_job(database)
    late = claim(database, job, lease_seconds=-1)
    attempts.release_expired(database)
    current = claim(database, job)

    assert not attempts.renew(database, attempt=late, lease_seconds=60, progress=0.5, stage="late")
    assert not attempts.fail(database, attempt=late, error=PathwiseError("late", "Late."))
    assert not succeed(database, late)
    assert (models.page(database).items, jobs.result(database, job_id=job.id, kind="path")) == ([], None)

    assert succeed(database, current)
    assert not succeed(database, current)
    assert [model.id for model in models.page(database).items] == [jobs.get(database, job_id=job.id).model_id]


def test_status_model_and_results_land_together_or_not_at_all(database):
    job = add_job(database)
    unstorable = NewModel("\ud800", "binomial", "lasso", True)
    with pytest.raises(InvalidInputError):
        attempts.succeed(database, attempt=claim(database, job), model=unstorable, results={"path": b"path"})
    assert state(database, job) == ("running", 1)
    assert jobs.result(database, job_id=job.id, kind="path") is None


def test_third_expired_lease_fails_the_job_and_a_live_lease_is_left_alone(database):
    job, healthy = add_job(database), add_job(database)
    claim(database, healthy)
    for expected in [("queued", 1), ("queued", 2), ("failed", 3)]:
        claim(database, job, lease_seconds=-1)
        attempts.release_expired(database)
        assert state(database, job) == expected
    assert jobs.get(database, job_id=job.id).error["code"] == "worker_lost"
    assert state(database, healthy) == ("running", 1)


def test_hand_back_touches_only_that_workers_jobs(database):
    mine, other = add_job(database), add_job(database)
    attempt = claim(database, mine, worker_id="mine")
    claim(database, other, worker_id="other")
    attempts.hand_back(database, worker_id="mine")
    assert (state(database, mine), state(database, other)) == (("queued", 0), ("running", 1))
    assert not succeed(database, attempt)


def test_cancel_is_final_and_repeatable_but_cannot_undo_a_success(database):
    job, finished = add_job(database), add_job(database)
    attempt = claim(database, job)
    assert jobs.cancel(database, job_id=job.id) == jobs.cancel(database, job_id=job.id)
    assert not succeed(database, attempt)
    assert claim(database, job) is None
    succeed(database, claim(database, finished))
    with pytest.raises(ConflictError):
        jobs.cancel(database, job_id=finished.id)


def test_queue_limit_and_idempotency_keys_are_for_each_key(database):
    same = {"dataset_id": add_dataset(database).id, "max_queued": 1, "idempotency_key": "once"}
    first = add_job(database, **same)
    assert add_job(database, **same) == first
    assert add_job(database, **same, key_id="another").id != first.id
    with pytest.raises(ConflictError):
        add_job(database, **same, spec={"seed": 1})
    with pytest.raises(TooManyError, match="PATHWISE_MAX_QUEUED_JOBS"):
        add_job(database, max_queued=1)


def test_wait_ends_with_its_own_job_or_at_its_time(database):
    job, other = add_job(database), add_job(database)

    async def scenario():
        watcher = JobWatcher(database)
        waits = [asyncio.create_task(watcher.wait(database, job_id=each.id, seconds=600)) for each in (job, other)]
        assert (await watcher.wait(database, job_id=job.id, seconds=0.1)).status == "queued"
        jobs.cancel(database, job_id=job.id)
        assert (await asyncio.wait_for(waits[0], 30)).status == "cancelled"
        assert not waits[1].done()
        await watcher.close()

    asyncio.run(scenario())
