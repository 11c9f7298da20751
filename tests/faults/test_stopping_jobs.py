import sys
from contextlib import closing

import numpy as np

from pathwise.db import jobs
from pathwise.db.queue import JobQueue
from tests.support.calls import upload
from tests.support.processes import Process
from tests.support.simulated import logistic_csv
from tests.support.site import ENDLESS, LASTING

# A fit that never reports progress, as during one long call of a kernel.
DEAF_FIT = """
import sys, numpy
from pathwise.settings import Settings
from pathwise.db import attempts
from pathwise.db.database import Database
from workers.watchdog import Watchdog

database = Database(Settings())
with Watchdog(Settings(), database, attempts.claim(database, job_id=sys.argv[1], worker_id="w", lease_seconds=60)):
    while True:
        numpy.linalg.svd(numpy.random.default_rng(0).random((3000, 3000)))
"""


def cancel(site, job):
    return site.client.post(f"/jobs/{job['id']}/cancel").raise_for_status().json()


def test_cancelled_queued_job_never_runs(site):
    job, behind = site.submit(), site.submit()
    assert cancel(site, job)["status"] == "cancelled"
    site.service.start_worker()
    site.assert_succeeds_once(behind)
    job = site.look(job)
    assert (job["status"], job["attempts"], site.models_of(job)) == ("cancelled", 0, [])


def test_cancelled_running_job_frees_its_worker_within_two_seconds(site):
    site.service.start_worker()
    job = site.await_running(site.submit(ENDLESS))
    behind = site.submit()
    assert cancel(site, job)["status"] == "cancelled"
    site.assert_succeeds_once(behind)
    first, second = (jobs.get(site.service.database, job_id=each["id"]) for each in (job, behind))
    assert (second.started_at - first.finished_at).total_seconds() < 2
    assert (first.status, site.models_of(job)) == ("cancelled", [])


def test_cancel_ends_a_busy_kernel_within_two_seconds(site, tmp_path):
    job = site.submit()
    environment = site.service.environment() | {"OPENBLAS_NUM_THREADS": "1"}
    fit = Process([sys.executable, "-c", DEAF_FIT, job["id"]], log_file=tmp_path / "log", env=environment)
    try:
        site.await_running(job)
        cancel(site, job)
        fit.popen.wait(2)
    finally:
        fit.kill()
    assert "still busy" in fit.log


def test_job_past_its_time_limit_fails_and_the_queue_goes_on(site):
    site.service.start_worker(max_job_seconds=3)
    job = site.ended(site.submit(ENDLESS))
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, "time_limit")
    assert "PATHWISE_MAX_JOB_SECONDS" in job["error"]["detail"]
    site.assert_succeeds_once(site.submit())


def test_job_past_its_memory_limit_fails_and_the_queue_goes_on(site):
    site.service.start_worker(max_job_memory_bytes="40MiB")
    large = upload(site.client, logistic_csv(50_000, 100, np.random.default_rng(0)))
    job = site.ended(site.submit(ENDLESS, dataset_id=large["id"], outcome={"column": "y"}))
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, "memory_limit")
    assert "PATHWISE_MAX_JOB_MEMORY_BYTES" in job["error"]["detail"]
    site.assert_succeeds_once(site.submit())


def test_message_delivered_twice_runs_once(site):
    site.service.start_worker(worker_jobs=2)
    with closing(JobQueue(site.service.settings)) as queue:
        job = site.await_running(site.submit(LASTING))
        assert queue.publish()
        done = site.assert_succeeds_once(job)
        assert queue.publish()
    site.assert_succeeds_once(site.submit())
    assert (site.look(job), site.models_of(job)) == (done, [done["model_id"]])
