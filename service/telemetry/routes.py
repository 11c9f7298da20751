"""GET /metrics."""

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from service.access import Monitor

router = APIRouter(tags=["operations"])


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request, caller: Monitor) -> PlainTextResponse:
    """Counters and gauges in Prometheus's text format. Series of models are those of the key's project."""
    return PlainTextResponse(
        request.app.state["metrics"].exposition(caller.scope), media_type="text/plain; version=0.0.4"
    )
