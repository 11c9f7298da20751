"""Whether the process lives, and whether it can serve. Neither needs a key."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar

import anyio
from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from pathwise.db import faults, workers
from pathwise.db.pulse import NoAnswerError
from pathwise.errors import UnavailableError
from service.http.dependencies import Backend, BackendDep
from service.http.problems import problem_response

ANSWER_SECONDS = 4.5

Answer = TypeVar("Answer")
Fallback = TypeVar("Fallback")

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["alive"]


class Readiness(BaseModel):
    status: Literal["ready", "degraded"] = Field(description="`degraded`: jobs are accepted, but will have to wait.")
    database: Literal["up"]
    broker: Literal["up", "down"]
    workers: int = Field(description="How many workers were heard from lately.")


@router.get("/health")
async def health() -> Health:
    """The process lives. This asks nothing of the database or the broker."""
    return Health(status="alive")


@router.get("/ready", response_model=Readiness)
async def ready(backend: BackendDep) -> Readiness | Response:
    """The state of database, broker and workers.

    It is a 503, with the same three fields, if the database is down, frozen or read-only.
    """
    alive, broker_is_up = await asyncio.gather(
        _in_time(partial(_live_workers, backend), otherwise=faults.database_fault(NoAnswerError())),
        _in_time(backend.queue.is_up, otherwise=False),
    )
    broker: Literal["up", "down"] = "up" if broker_is_up else "down"
    if isinstance(alive, UnavailableError):
        database = "read_only" if isinstance(alive, faults.ReadOnlyError) else "down"
        return problem_response(alive, database=database, broker=broker, workers=None)
    return Readiness(
        status="ready" if broker_is_up and alive else "degraded", database="up", broker=broker, workers=alive
    )


async def _in_time(ask: Callable[[], Answer], *, otherwise: Fallback) -> Answer | Fallback:
    """These questions are never long, so a wait for a lock or for a free connection means not ready too."""
    with anyio.move_on_after(ANSWER_SECONDS):
        return await anyio.to_thread.run_sync(ask, abandon_on_cancel=True)
    return otherwise


def _live_workers(backend: Backend) -> int | UnavailableError:
    try:
        workers.require_writable(backend.database)
        return workers.count_alive(backend.database)
    except UnavailableError as outage:
        return outage
