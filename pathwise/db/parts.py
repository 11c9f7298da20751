"""The parts of a long job, which workers claim in runs, under the same rules of lease and attempt as a job.

A split job is running, but no worker holds it, so none waits for another. Whoever stores its last part goes on to
assemble it. Every change to parts first locks their job's row, so two such changes cannot deadlock.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, delete, func, insert, select, update

from pathwise.db import attempts
from pathwise.db.attempts import MAX_ATTEMPTS, Attempt
from pathwise.db.database import Database
from pathwise.db.jobs import discard_parts
from pathwise.db.schema import Now, jobs, new_id, parts, runs, workers

LONGEST_RUN = 500  # parts
PAGE = 32  # results that one query reads
BEFORE_SPLIT = "before the split"  # stands for the run of a part that was done by then

_SPLIT = (jobs.c.status == "running") & (jobs.c.parts_left > 0)
_OF_JOB = parts.c.job_id == bindparam("job")
_RUNS = select(func.count()).where(runs.c.job_id == bindparam("job"))
_WAITING = (
    select(parts.c.number, parts.c.stage, parts.c.share, parts.c.attempts)
    .where(_OF_JOB, parts.c.run_id.is_(None))
    .order_by(parts.c.number)
    .limit(LONGEST_RUN)
)
_TAKE = (
    update(parts)
    .where(_OF_JOB, parts.c.number.in_(bindparam("numbers", expanding=True)))
    .values(run_id=bindparam("run"), attempts=parts.c.attempts + 1)
)
_STORE = update(parts).where(_OF_JOB, parts.c.number == bindparam("part")).values(result=bindparam("content"))
_SHARE = select(func.sum(parts.c.share)).where(_OF_JOB, parts.c.run_id == bindparam("run"))


@dataclass(frozen=True)
class Claimant:
    """A worker. Only those of one `build` share a job, since any other might plan or round differently."""

    worker_id: str
    build: str
    lease_seconds: float


@dataclass(frozen=True)
class NewPart:
    stage: str
    share: float  # of the job's progress
    result: bytes | None = None


def split(
    database: Database, *, attempt: Attempt, claimant: Claimant, every: Sequence[NewPart], keep: Sequence[int]
) -> bool:
    """Open a job's parts to all workers. The attempt goes on as the run of those in `keep`. False if it is over."""
    done = [part.share for part in every if part.result is not None]
    change = (
        update(jobs)
        .where(attempts.own(attempt))
        .values(attempt_id=None, worker_id=None, lease_until=None, build=claimant.build, worked_seconds=0)
        .values(parts_left=len(every) - len(done), progress=attempts.no_less_progress(sum(done)))
        .returning(jobs.c.attempts)
    )
    with database.write() as connection:
        if (tries := connection.scalar(change)) is not None:
            discard_parts(connection, [attempt.job_id])  # those of another build
            rows = [
                {"job_id": attempt.job_id, "number": number, **asdict(part)}
                | {"run_id": None if part.result is None else BEFORE_SPLIT, "attempts": 0}
                for number, part in enumerate(every)
            ]
            for number in keep:
                rows[number] |= {"run_id": attempt.id, "attempts": tries}
            connection.execute(insert(parts), rows)
            _start_run(connection, attempt, claimant)
        # The run is there already if this is a repeat, after an outage hid the first call's commit.
        return connection.scalar(select(runs.c.id).where(runs.c.id == attempt.id)) is not None


def claim(database: Database, *, job_id: str, claimant: Claimant, share: float, threads: int = 1) -> Attempt | None:
    """Take a run of waiting parts: one for each thread, and more until they make up `share` of the job."""
    with database.write() as connection:
        job = _lock(connection, job_id, jobs.c.build == claimant.build)
        waiting = connection.execute(_WAITING, {"job": job_id}).all() if job else []
        if job is None or not waiting:
            return None
        # Runs shrink towards the end, so that all workers finish together.
        most = job.parts_left // (2 * connection.execute(_RUNS, {"job": job_id}).scalar_one() + 1)
        taken = waiting[: _run_length([part.share for part in waiting[:most]], share, threads)]
        numbers = tuple(part.number for part in taken)
        attempt = Attempt(new_id(), job_id, job.dataset_id, job.name, job.key_id, job.spec)
        attempt = replace(attempt, worked_seconds=job.worked_seconds, parts=numbers)
        connection.execute(_TAKE, {"job": job_id, "numbers": numbers, "run": attempt.id})
        tries = max(job.attempts, *(part.attempts + 1 for part in taken))
        _change(connection, job_id, served_at=Now(), stage=taken[0].stage, attempts=tries)
        _start_run(connection, attempt, claimant)
    return attempt


def finish(
    database: Database, *, attempt: Attempt, claimant: Claimant, results: Mapping[int, bytes], seconds: float
) -> Attempt | None:
    """Store a run's results, unless it is over. After the last run, return the attempt that assembles the job."""
    job_id = attempt.job_id
    with database.write() as connection:
        job = _lock(connection, job_id)
        if job is None or not connection.execute(delete(runs).where(runs.c.id == attempt.id)).rowcount:
            return None
        connection.execute(_STORE, [{"job": job_id, "part": one, "content": results[one]} for one in results])
        share = connection.execute(_SHARE, {"job": job_id, "run": attempt.id}).scalar_one()
        # Runs side by side share the clock, so this adds up to the time in which the job was being worked on.
        worked = job.worked_seconds + seconds / (1 + connection.execute(_RUNS, {"job": job_id}).scalar_one())
        left = job.parts_left - len(results)
        _change(connection, job_id, parts_left=left, worked_seconds=worked, progress=min(job.progress + share, 1))
        if left:
            return None
        lease_until = Now() + claimant.lease_seconds
        _change(connection, job_id, attempt_id=attempt.id, worker_id=claimant.worker_id, lease_until=lease_until)
    return replace(attempt, build=job.build, worked_seconds=worked, parts=())


def results(database: Database, *, job_id: str, first: int = 0) -> Sequence[bytes]:
    """The next few results, in order, of a job whose parts are all done. There are none once it has ended."""
    query = select(parts.c.result).where(parts.c.job_id == job_id, parts.c.number >= first)
    with database.read() as connection:
        return connection.scalars(query.order_by(parts.c.number).limit(PAGE)).all()


def hand_back(database: Database, *, worker_id: str) -> None:
    """Free the parts of a worker that was told to stop. That costs them no attempt."""
    _release(database, runs.c.worker_id == worker_id, lost=False)


def release_expired(database: Database) -> None:
    """Free the parts whose worker fell silent, or fail their job if one has had its last attempt."""
    _release(database, runs.c.lease_until < Now(), lost=True)


def restart_stranded(database: Database, *, claimant: Claimant) -> None:
    """Queue again, from the beginning, the split jobs of a build that has no worker left, as after an upgrade."""
    alive = select(workers.c.id).where(workers.c.build == jobs.c.build, workers.c.alive_until >= Now())
    stranded = (
        _SPLIT
        & (jobs.c.build != claimant.build)
        & (jobs.c.served_at < Now() - claimant.lease_seconds)
        & ~alive.exists()
        & ~select(runs.c.id).where(runs.c.job_id == jobs.c.id).exists()
    )
    with database.read() as connection:
        if connection.scalar(select(jobs.c.id).where(stranded).limit(1)) is None:
            return
    change = update(jobs).where(stranded).values(attempts=0, build=None, parts_left=0, **attempts.REQUEUED)
    with database.write() as connection:
        discard_parts(connection, connection.scalars(change.returning(jobs.c.id)).all())


def _release(database: Database, which: ColumnElement[bool], *, lost: bool) -> None:
    with database.read() as connection:
        found = connection.execute(select(runs.c.id, runs.c.job_id).where(which)).all()
    for run_id, job_id in found:
        with database.write() as connection:
            # A frozen worker may hold the job's row, and the sweep must not wait for it.
            if _lock(connection, job_id, wait=not lost) is None:
                continue
            if connection.execute(delete(runs).where(runs.c.id == run_id, which)).rowcount:
                change = update(parts).where(parts.c.job_id == job_id, parts.c.run_id == run_id)
                change = change.values(run_id=None, attempts=parts.c.attempts - int(not lost))
                if max(connection.scalars(change.returning(parts.c.attempts))) >= MAX_ATTEMPTS:
                    attempts.give_up(connection, jobs.c.id == job_id)


def _run_length(shares: list[float], wanted: float, threads: int) -> int:
    """Whole rounds, so that no thread idles while another does the run's last part."""
    length = 0
    for share in shares:
        if (wanted := wanted - share) < 0:
            break
        length += 1
    return max(length // threads, 1) * threads


def _lock(connection: Connection, job_id: str, *also: ColumnElement[bool], wait: bool = True) -> Row[Any] | None:
    """The job's row, if it is split."""
    names = ("dataset_id", "name", "key_id", "spec", "build", "worked_seconds", "parts_left", "attempts", "progress")
    query = select(*(jobs.c[name] for name in names)).where(jobs.c.id == job_id, _SPLIT, *also)
    return connection.execute(query.with_for_update(skip_locked=not wait)).first()


def _change(connection: Connection, job_id: str, **values: Any) -> None:
    connection.execute(update(jobs).where(jobs.c.id == job_id).values(**values))


def _start_run(connection: Connection, attempt: Attempt, claimant: Claimant) -> None:
    lease_until = Now() + claimant.lease_seconds
    row = {"id": attempt.id, "job_id": attempt.job_id, "worker_id": claimant.worker_id, "lease_until": lease_until}
    connection.execute(insert(runs).values(row))
