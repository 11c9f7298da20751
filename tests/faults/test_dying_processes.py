import signal
import sqlite3
import time
from contextlib import closing

import psutil

from tests.support.processes import eventually, is_alive
from tests.support.site import ENDLESS, LASTING


def test_job_survives_kill_of_its_pool_child(site):
    worker = site.service.start_worker()
    job = site.await_running(site.submit(LASTING))
    (child,) = worker.children()
    child.kill()
    site.assert_succeeds_once(job, attempts=2)


def test_job_survives_kill_of_its_worker_and_no_orphan_goes_on_fitting(site):
    worker = site.service.start_worker()
    job = site.await_running(site.submit(LASTING))
    (child,) = worker.children()
    worker.popen.kill()
    eventually(lambda: not is_alive(child))
    site.service.start_worker()
    site.assert_succeeds_once(job, attempts=2)


def test_job_survives_kill_of_the_api(site):
    site.service.start_worker()
    job = site.await_running(site.submit(LASTING))
    site.service.api.kill()
    site.service.start_api()
    site.assert_succeeds_once(job)


def test_worker_frozen_past_its_lease_stores_nothing_when_it_wakes(site):
    sleeper = site.service.start_worker()
    job = site.await_running(site.submit(LASTING))
    freeze_outside_a_write(site, sleeper)
    site.service.start_worker()
    done = site.assert_succeeds_once(job, attempts=2)

    sleeper.signal_group(signal.SIGCONT)
    eventually(lambda: "nothing was stored" in sleeper.log or "still busy" in sleeper.log)
    assert site.look(job) == done
    assert site.models_of(job) == [done["model_id"]]


def test_job_that_kills_every_worker_fails_after_three_attempts_and_the_queue_goes_on(site):
    worker = site.service.start_worker()
    poison = site.submit(ENDLESS)
    behind = site.submit()
    for attempt in (1, 2, 3):
        site.await_running(poison, attempt)
        (child,) = worker.children()
        child.kill()
    poison = site.ended(poison)
    assert (poison["status"], poison["attempts"], poison["error"]["code"]) == ("failed", 3, "worker_lost")
    assert site.models_of(poison) == []
    site.assert_succeeds_once(behind)
    site.assert_succeeds_once(site.submit())


def test_sigterm_hands_the_job_back_without_using_an_attempt(site):
    worker = site.service.start_worker()
    job = site.await_running(site.submit(LASTING))
    children = worker.children()
    assert worker.stop() == 0
    assert not any(map(is_alive, children))
    job = site.look(job)
    assert (job["status"], job["attempts"]) == ("queued", 0)
    site.service.start_worker()
    site.assert_succeeds_once(job)


def test_sigterm_to_the_whole_group_hands_back_too(site):
    """That is how systemd stops a service."""
    worker = site.service.start_worker()
    job = site.await_running(site.submit(ENDLESS))
    worker.signal_group(signal.SIGTERM)
    assert worker.wait() == 0
    job = site.look(job)
    assert (job["status"], job["attempts"]) == ("queued", 0)


def freeze_outside_a_write(site, worker):
    """SQLite has one write lock, so a process frozen with it would freeze the whole embedded service."""
    while True:
        worker.signal_group(signal.SIGSTOP)
        family = [psutil.Process(worker.pid), *worker.children()]
        eventually(lambda: all(member.status() == psutil.STATUS_STOPPED for member in family))  # noqa: B023
        if all(map(is_writable, site.service.settings.data_dir.glob("*.db"))):
            return
        worker.signal_group(signal.SIGCONT)
        time.sleep(0.01)


def is_writable(file):
    with closing(sqlite3.connect(file, timeout=0.2)) as connection:
        try:
            connection.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError:
            return False
    return True
