"""Whose turn it is. A message only wakes a worker, which then asks here what to do."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Executable, ScalarSelect, bindparam, false, func, literal, select, union_all

from pathwise.db.database import Database
from pathwise.db.schema import Now, jobs, parts, runs, workers

MOST_COUNTED = 1000  # waiting parts; a sweep wakes no more slots than that


@dataclass(frozen=True)
class Turn:
    job_id: str
    split: bool


def _last_served(key_id: ColumnElement[str]) -> ScalarSelect[float]:
    own = jobs.alias()
    return select(func.coalesce(func.max(own.c.served_at), 0)).where(own.c.key_id == key_id).scalar_subquery()


_QUEUED, _RUNNING = jobs.c.status == "queued", jobs.c.status == "running"
_SAME_BUILD = jobs.c.build == bindparam("build")
_WAITING_PART = (parts.c.job_id == jobs.c.id) & parts.c.run_id.is_(None)
_OLDEST = select(func.min(jobs.c.id).label("id"), jobs.c.key_id).where(_QUEUED).group_by(jobs.c.key_id).subquery()
# Every running job, and each key's oldest queued one.
_OPEN: Executable = union_all(
    select(
        jobs.c.id,
        jobs.c.key_id,
        _last_served(jobs.c.key_id).label("key_served_at"),
        jobs.c.status,
        (_SAME_BUILD & select(parts.c.number).where(_WAITING_PART).exists()).label("parts_wait"),
        select(func.count()).where(runs.c.job_id == jobs.c.id).scalar_subquery().label("runs"),
        jobs.c.attempt_id.is_not(None).label("held"),
    ).where(_RUNNING),
    select(_OLDEST, _last_served(_OLDEST.c.key_id), literal("queued"), false(), literal(0), false()),
)
_OF_BUILD = (workers.c.build == bindparam("build")) & (workers.c.alive_until >= Now())
_SOME_PARTS = select(parts.c.number).where(_RUNNING, _SAME_BUILD, _WAITING_PART).limit(MOST_COUNTED).subquery()
_DEMAND = select(
    select(func.count()).where(_QUEUED).scalar_subquery(),
    select(func.count()).select_from(_SOME_PARTS).scalar_subquery(),
    select(func.coalesce(func.sum(workers.c.slots), 0)).where(_OF_BUILD).scalar_subquery(),
    select(func.count()).where(runs.c.worker_id == workers.c.id, _OF_BUILD).scalar_subquery(),
    select(func.count()).where(_RUNNING, jobs.c.worker_id == workers.c.id, _OF_BUILD).scalar_subquery(),
)


def in_order(database: Database, *, build: str) -> list[Turn]:
    """The jobs that a free slot could work on, most deserving first.

    First comes the key that holds the fewest slots, or of such keys the one that was served longest ago. Among a
    key's jobs it is the one that holds the fewest slots, or of such jobs the oldest.
    """
    with database.read() as connection:
        found = connection.execute(_OPEN, {"build": build}).all()
    slots = Counter[str]()
    for job in found:
        slots[job.key_id] += job.runs + job.held
    waiting = [job for job in found if job.parts_wait or job.status == "queued"]
    waiting.sort(key=lambda job: (slots[job.key_id], job.key_served_at, job.runs, job.id))
    return [Turn(job.id, split=job.status == "running") for job in waiting]


def demand(database: Database, *, build: str) -> tuple[int, int]:
    """How many jobs and parts wait for the workers of this build, and how many of their slots are free."""
    with database.read() as connection:
        queued, waiting_parts, slots, *busy = connection.execute(_DEMAND, {"build": build}).one()
    return queued + waiting_parts, slots - sum(busy)
