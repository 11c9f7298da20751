"""Whether the process lives, and whether it can serve. Neither needs a key."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from pathwise.db import workers
from pathwise.errors import UnavailableError
from service.http.dependencies import Backend, BackendDep
from service.http.problems import problem_response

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
    """The state of database, broker and workers. It is a 503, with the same three fields, if the database is down."""
    alive, broker_is_up = await asyncio.gather(
        run_in_threadpool(_live_workers, backend), run_in_threadpool(backend.queue.is_up)
    )
    broker: Literal["up", "down"] = "up" if broker_is_up else "down"
    if isinstance(alive, UnavailableError):
        return problem_response(alive, database="down", broker=broker, workers=None)
    return Readiness(
        status="ready" if broker_is_up and alive else "degraded", database="up", broker=broker, workers=alive
    )


def _live_workers(backend: Backend) -> int | UnavailableError:
    try:
        return workers.count_alive(backend.database)
    except UnavailableError as outage:
        return outage
