"""The rules of parts and turns, with no worker."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from pathwise.db import attempts, jobs, parts, turns, workers
from pathwise.db.parts import Claimant, NewPart
from pathwise.errors import PathwiseError
from tests.support.rows import add_job, claim, count_parts, succeed

ME = Claimant("me", "build", 60)
SILENT = replace(ME, lease_seconds=-1)


def split(database, job, count=10, claimant=ME):
    """Part 0 is done before the split, and part 1 is under way."""
    every = [NewPart("tuning", 1 / count, None if number else b"0") for number in range(count)]
    attempt = claim(database, job)
    for _ in range(2):  # as after an outage that hid the commit
        assert parts.split(database, attempt=attempt, claimant=claimant, every=every, keep=[1])
    return replace(attempt, parts=(1,))


def take(database, job, claimant=ME, share=0, threads=1):
    return parts.claim(database, job_id=job.id, claimant=claimant, share=share, threads=threads)


def finish(database, run, seconds=0):
    results = {number: b"%d" % number for number in run.parts}
    return parts.finish(database, attempt=run, claimant=ME, results=results, seconds=seconds)


def renew(database, run):
    return attempts.renew(database, attempt=run, lease_seconds=60, progress=0, stage="late")


def line(database):
    return [turn.job_id for turn in turns.in_order(database, build=ME.build)]


def test_each_part_runs_once_and_only_the_last_run_assembles(database):
    job = add_job(database)
    assert finish(database, split(database, job, 100)) is None

    def work(_):
        done = []
        while run := take(database, job, share=0.05):
            done.append((run, finish(database, run)))
        return done

    with ThreadPoolExecutor(4) as pool:
        done = [each for some in pool.map(work, range(4)) for each in some]
    assert sorted(number for run, _ in done for number in run.parts) == list(range(2, 100))
    assert len(done) < 50
    (assembly,) = [last for _, last in done if last]
    stored = [one for first in range(0, 100, parts.PAGE) for one in parts.results(database, job_id=job.id, first=first)]
    assert stored == [b"%d" % number for number in range(100)]
    assert jobs.get(database, job_id=job.id).progress == pytest.approx(1)
    assert succeed(database, assembly)
    assert count_parts(database) == 0


def test_runs_fill_every_thread_and_shrink_towards_the_end(database):
    job = add_job(database)
    finish(database, split(database, job, 42))
    assert take(database, job, threads=4).parts == (2, 3, 4, 5)
    assert len(take(database, job, share=1).parts) == 40 // 3


def test_a_lost_run_can_write_nothing_and_its_third_loss_fails_the_job(database):
    job = add_job(database)
    late, healthy = split(database, job, claimant=SILENT), take(database, job)
    for attempt in (2, 3):
        parts.release_expired(database)
        current = take(database, job, SILENT)
        assert (current.parts, jobs.get(database, job_id=job.id).attempts) == ((1,), attempt)
        assert not renew(database, late)
        assert not attempts.fail(database, attempt=late, error=PathwiseError("late", "Late."))
        assert finish(database, late) is None
        assert (count_parts(database, done=True), renew(database, healthy)) == (1, True)
    parts.release_expired(database)
    assert jobs.get(database, job_id=job.id).error["code"] == "worker_lost"
    assert (count_parts(database), renew(database, healthy)) == (0, False)


def test_handing_back_costs_no_attempt(database):
    job = add_job(database)
    split(database, job)
    other = take(database, job, replace(ME, worker_id="other"))
    for _ in range(4):
        parts.hand_back(database, worker_id="me")
        assert take(database, job).parts == (1,)
    assert (jobs.get(database, job_id=job.id).attempts, renew(database, other)) == (1, True)


def test_a_lost_assembly_keeps_every_part(database):
    job = add_job(database)
    assembly = finish(database, split(database, job, 2))
    attempts.hand_back(database, worker_id="me")
    assert not succeed(database, assembly)
    assert (claim(database, job).build, count_parts(database, done=True)) == (ME.build, 2)


def test_a_part_that_fails_ends_the_job_and_the_other_runs(database):
    job = add_job(database)
    first, second = split(database, job), take(database, job)
    assert attempts.fail(database, attempt=second, error=PathwiseError("refused", "No."))
    assert (renew(database, first), finish(database, first), take(database, job)) == (False, None, None)
    assert (jobs.get(database, job_id=job.id).error["code"], count_parts(database)) == ("refused", 0)


def test_runs_side_by_side_share_the_time_limit_and_waiting_is_free(database):
    job = add_job(database)
    first, second = split(database, job), take(database, job)
    finish(database, first, seconds=10)
    third = take(database, job)
    finish(database, second, seconds=10)
    assert (third.worked_seconds, take(database, job).worked_seconds) == (5, 10)


def test_another_build_takes_no_part_and_starts_again_only_when_the_first_is_gone(database):
    job, newer = add_job(database), Claimant("new", "newer", -1)
    workers.heartbeat(database, worker_id="me", host="h", build=ME.build, slots=3, seconds=60)
    run = split(database, job)
    assert (turns.demand(database, build=ME.build), turns.demand(database, build="newer")) == ((8, 2), (0, 0))
    finish(database, run)
    parts.restart_stranded(database, claimant=newer)
    assert (take(database, job, newer), turns.in_order(database, build="newer")) == (None, [])
    workers.leave(database, worker_id="me")
    parts.restart_stranded(database, claimant=SILENT)
    assert count_parts(database) == 10
    parts.restart_stranded(database, claimant=newer)
    assert (count_parts(database), claim(database, job).build) == (0, None)


def test_keys_take_turns_and_each_keys_jobs_keep_their_order(database):
    queued = {add_job(database, key_id=name[0], name=name).id: name for name in ("a1", "a2", "a3", "b1", "b2", "c1")}
    served = []
    while waiting := line(database):
        served.append(queued[waiting[0]])
        succeed(database, claim(database, jobs.get(database, job_id=waiting[0])))
    assert served == ["a1", "b1", "c1", "a2", "b2", "a3"]


def test_a_free_slot_goes_to_the_key_and_then_the_job_that_holds_fewest(database):
    long = add_job(database, key_id="a")
    run, same_key = split(database, long), add_job(database, key_id="a")
    other_key = add_job(database, key_id="b")
    assert line(database) == [other_key.id, same_key.id, long.id]
    finish(database, run)
    claim(database, other_key)
    second = add_job(database, key_id="b")
    assert line(database) == [long.id, same_key.id, second.id]
