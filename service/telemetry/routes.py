"""GET /metrics."""

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from service.access import Monitor
from service.http.dependencies import backend_of

router = APIRouter(tags=["operations"])


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request, caller: Monitor) -> PlainTextResponse:
    """Counters and gauges in Prometheus's text format. Series of models are those of the key's project.

    The same text comes as a 503 while the database is frozen.
    """
    text = request.app.state["metrics"].exposition(caller.scope)
    status = 503 if backend_of(request).database.frozen else 200
    return PlainTextResponse(text, status, media_type="text/plain; version=0.0.4")
