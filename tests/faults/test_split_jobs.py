"""Long jobs in parts, on real workers."""

import re
import signal

import numpy as np
import pytest
from sqlalchemy import select

from pathwise.db.schema import parts, runs
from tests.faults.test_dying_processes import freeze_outside_a_write
from tests.support.calls import submit, upload
from tests.support.processes import eventually
from tests.support.rows import count_parts
from tests.support.simulated import logistic_csv
from tests.support.site import ENDLESS, SPLIT

LONG = {"validation": {"bootstraps": 80}}
MANY = {"validation": {"bootstraps": 2000}}  # too long to wait for, in small parts
JOINED = "was planned here too"
# For what does not depend on the database or the broker.
embedded_only = pytest.mark.parametrize("backend", [pytest.param("embedded", marks=pytest.mark.slow)])


def start(site, count=1, **settings):
    started = [site.service.start_worker(wait=False, **SPLIT | settings) for _ in range(count)]
    return [site.service.await_worker(worker) for worker in started]


def rows(site, query):
    with site.service.database.read() as connection:
        return connection.execute(query).all()


def finished(site):
    """The run that gave each finished part its result."""
    return dict(rows(site, select(parts.c.number, parts.c.run_id).where(parts.c.result.is_not(None))))


def held_by(site, worker):
    worker_id = re.search(r"Worker (\w+) is ready", worker.log)[1]
    return set(rows(site, select(parts.c.number).where(parts.c.run_id == runs.c.id, runs.c.worker_id == worker_id)))


def catch_in_a_run(site, worker):
    """Freeze a worker that has parts under way, and return their numbers."""
    while True:
        eventually(lambda: held_by(site, worker))
        freeze_outside_a_write(site, worker)
        if (held := held_by(site, worker)) and not in_transaction(site):
            return {number for (number,) in held}
        worker.signal_group(signal.SIGCONT)


def in_transaction(site):
    if site.service.database.embedded:
        return False
    with site.service.database.read() as connection:
        return connection.exec_driver_sql("SELECT 1 FROM pg_stat_activity WHERE state = 'idle in transaction'").all()


def cancel(site, job):
    site.client.post(f"/jobs/{job['id']}/cancel").raise_for_status()


def test_results_are_the_same_in_one_piece_and_on_any_number_of_workers(site):
    (whole,) = start(site, split_seconds=1e9, job_threads=2)
    expected = site.results(site.submit(LONG, name="same"))
    whole.stop()
    assert "split" not in whole.log

    workers = start(site)
    assert site.results(site.submit(LONG, name="same")) == expected
    assert workers[0].log.count("was split into 91 parts") == 1  # 5 folds, the path, 5 outer folds and the samples
    assert JOINED not in workers[0].log

    workers += start(site, worker_jobs=2, job_threads=2)
    job, seen = site.submit(LONG, name="same"), []
    eventually(lambda: seen.append(site.look(job)) or seen[-1]["status"] not in ("queued", "running"))
    assert site.results(job) == expected
    # Each of the three slots plans the job once at most, and one of them did that before the split.
    assert 1 <= sum(worker.log.count(JOINED) for worker in workers) <= 2
    progress = [look["progress"] for look in seen]
    assert progress == sorted(progress)
    assert len({share for share in progress if 0.1 < share < 0.9}) > 1
    assert count_parts(site.service.database) == 0


def test_a_killed_worker_costs_only_its_run_and_a_restart_resumes(site):
    victim, survivor = start(site, 2)
    job = site.submit(MANY)
    eventually(lambda: len(finished(site)) > 20)
    lost = catch_in_a_run(site, victim)
    before = finished(site)
    victim.kill()
    eventually(lambda: lost <= finished(site).keys())
    again = select(parts.c.number).where(parts.c.attempts > 1)
    assert {number for (number,) in rows(site, again)} == lost

    assert survivor.stop() == 0
    assert rows(site, select(runs)) == []
    at_stop, progress = finished(site), site.look(job)["progress"]
    assert before.items() <= at_stop.items()
    start(site)
    eventually(lambda: len(finished(site)) > len(at_stop))
    assert at_stop.items() <= finished(site).items()
    assert {number for (number,) in rows(site, again)} == lost
    now = site.look(job)
    assert (now["status"], now["attempts"], now["progress"] > progress) == ("running", 2, True)


def test_cancelling_stops_every_part(site):
    workers = start(site, 2)
    job = site.submit(ENDLESS)
    eventually(lambda: all(held_by(site, worker) for worker in workers))
    cancel(site, job)
    assert (count_parts(site.service.database), rows(site, select(runs))) == (0, [])
    site.assert_succeeds_once(site.submit())
    following = site.submit(ENDLESS)
    eventually(lambda: all(held_by(site, worker) for worker in workers))
    assert (site.look(job)["status"], site.models_of(job), site.look(following)["attempts"]) == ("cancelled", [], 1)


def test_another_keys_short_job_passes_six_long_ones_and_is_not_split(site):
    other = site.service.client(site.client.post("/keys", json={"name": "other", "role": "train"}).json()["key"])
    (worker,) = start(site, worker_jobs=2, split_seconds=8)
    long = [site.submit(ENDLESS) for _ in range(6)]
    eventually(lambda: worker.log.count("was split") == 2)
    short = site.assert_succeeds_once(submit(other, site.spec(nested=False)))
    assert f"Job {short['id']} was split" not in worker.log
    assert [site.look(job)["status"] for job in long] == 2 * ["running"] + 4 * ["queued"]


@embedded_only
def test_more_split_jobs_than_slots_all_end(site):
    keys = [site.client.post("/keys", json={"name": name, "role": "train"}).json()["key"] for name in "abc"]
    jobs = [submit(site.service.client(key), site.spec({"validation": {"bootstraps": 10}})) for key in keys]
    (worker,) = start(site)
    for job in jobs:
        site.assert_succeeds_once(job)
    assert worker.log.rindex("was split") < worker.log.index("succeeded")
    assert JOINED not in worker.log


@embedded_only
def test_the_time_limit_holds_across_runs(site):
    (worker,) = start(site, max_job_seconds=3)
    job = site.ended(site.submit(ENDLESS))
    assert (job["error"]["code"], count_parts(site.service.database)) == ("time_limit", 0)
    assert "was split" in worker.log


@embedded_only
def test_the_memory_limit_holds_in_a_worker_that_only_helps(site):
    (first,) = start(site)
    large = upload(site.client, logistic_csv(20_000, 100, np.random.default_rng(0)))
    job = site.submit(ENDLESS, dataset_id=large["id"], outcome={"column": "y"})
    eventually(lambda: "was split" in first.log)
    start(site, max_job_memory_bytes="8MiB")
    assert site.ended(job)["error"]["code"] == "memory_limit"
    assert (count_parts(site.service.database), "memory_limit" in first.log) == (0, False)


@embedded_only
def test_another_version_never_helps_and_starts_again_once_it_is_alone(site, tmp_path, monkeypatch):
    (old,) = start(site)
    job = site.submit(MANY)
    eventually(lambda: finished(site))
    (tmp_path / "pathwise-99.dist-info").mkdir()
    (tmp_path / "pathwise-99.dist-info" / "METADATA").write_text("Name: pathwise\nVersion: 99\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    (new,) = start(site)
    site.assert_succeeds_once(site.submit())
    count = len(finished(site))
    eventually(lambda: len(finished(site)) > count + 10)
    assert job["id"] not in new.log

    old.stop()
    eventually(lambda: f"Job {job['id']} was split" in new.log)
    assert JOINED not in new.log
