"""POST /outcomes."""

from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Query, Request
from pydantic import Field

from pathwise.errors import InvalidInputError
from pathwise.models.reported import OutcomeFileOptions, Report
from service.access import Trainer
from service.http.bodies import read_json
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.http.uploads import receive_upload
from service.outcomes.actions import judged_version, receive, receive_file
from service.outcomes.schemas import OutcomesRequest, Receipt
from service.serving.schemas import inline_schema

router = APIRouter(tags=["outcomes"], dependencies=[ONLY_KNOWN_OPTIONS])


class FileOptions(OutcomeFileOptions):
    model: str | None = Field(None, description="Set this to send a table file, in place of the JSON body.")


def _request_body() -> dict[str, Any]:
    example = {"model": "wdbc", "outcomes": [{"id": "case-1", "outcome": "M"}]}
    file = {"type": "object", "required": ["file"], "properties": {"file": {"type": "string", "format": "binary"}}}
    content = {
        "application/json": {"schema": inline_schema(OutcomesRequest), "example": example},
        "text/csv": {"schema": {"type": "string"}, "example": "id,outcome\ncase-1,M\n"},
        "multipart/form-data": {"schema": file},
    }
    return {"required": True, "content": content}


@router.post("/outcomes", openapi_extra={"requestBody": _request_body()})
async def report_outcomes(request: Request, caller: Trainer, options: Annotated[FileOptions, Query()]) -> Receipt:
    """Say what happened to scored patients: as JSON, or with `model` in the query, as a table file."""
    if options.model is not None:
        served = await judged_version(request, caller, options.model)
        async with receive_upload(request) as upload:
            if upload.features or upload.fields:
                raise InvalidInputError("invalid_request", "Send only the part `file`, and put options in the query.")
            return await receive_file(request, caller, served, upload, options)
    if options != FileOptions() or request.headers.get("content-type", "").startswith(("text/csv", "multipart/")):
        raise InvalidInputError("invalid_request", "To send a file, name the model in the query: /outcomes?model=NAME.")
    body = await to_thread.run_sync(OutcomesRequest.model_validate, await read_json(request))
    reports = [Report(one.id, one.request_id, one.outcome, one.time) for one in body.outcomes]
    served = await judged_version(request, caller, body.model)
    return await receive(request, caller, served, reports, withdraw=body.withdraw)
