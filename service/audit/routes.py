"""GET /audit."""

from datetime import UTC, datetime
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from pathwise.db import audit
from pathwise.db.references import check_name
from service.access import Admin, record_read
from service.http.dependencies import BackendDep
from service.http.pagination import Page, PagingDep
from service.http.queries import ONLY_KNOWN_OPTIONS

router = APIRouter(tags=["audit"], dependencies=[ONLY_KNOWN_OPTIONS])


class AuditEvent(BaseModel):
    id: str
    time: datetime
    action: audit.Action
    key_id: str | None = Field(description="`environment` stands for PATHWISE_API_KEY.")
    request_id: str | None
    model: audit.ModelLabel | None
    detail: dict[str, Any] = Field(description="For a prediction: `route`, `inputs` or `inputs_sha256`, `outputs`.")


@router.get("/audit", response_model=Page[AuditEvent])
def list_events(
    request: Request,
    backend: BackendDep,
    paging: PagingDep,
    caller: Admin,
    action: audit.Action | None = None,
    key_id: str | None = None,
    request_id: str | None = None,
    model: Annotated[str | None, Query(description="A model's name, with no version or alias.")] = None,
    version: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    model_id: Annotated[
        str | None, Query(pattern="^[0-9a-f]{32}$", description="One version, even if a restore has reused its number.")
    ] = None,
    since: Annotated[datetime | None, Query(description="From this time on; UTC unless it has an offset.")] = None,
    until: Annotated[datetime | None, Query(description="Before this time.")] = None,
) -> Response:
    """Predictions and changes, newest first. Follow `next` until it is null: large events make a page short."""
    if model is not None:  # `wdbc:3` or an id would match nothing, as if the model had never answered
        check_name(model)
    request.app.state["recorder"].catch_up()
    found = audit.page(
        backend.database,
        matching=audit.AuditFilter(action, key_id, request_id, model, version, model_id),
        since=_aware(since),
        until=_aware(until),
        cursor=paging.cursor,
        limit=paging.limit,
    )
    record_read(backend.database, caller, "audit")
    page = {"items": list(map(_event, found.items)), "next": found.next}
    return Response(orjson.dumps(page, option=orjson.OPT_UTC_Z), media_type="application/json")


def _aware(moment: datetime | None) -> datetime | None:
    return moment if moment is None or moment.tzinfo else moment.replace(tzinfo=UTC)


def _event(record: audit.AuditRecord) -> dict[str, Any]:
    model = {"id": record.model_id, "name": record.model_name, "version": record.model_version}
    return {
        "id": record.id,
        "time": record.time,
        "action": record.action,
        "key_id": record.key_id,
        "request_id": record.request_id,
        "model": model if record.model_id else None,
        "detail": orjson.Fragment(record.detail),
    }
