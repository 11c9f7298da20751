"""POST /predict."""

from typing import Annotated, Any

import orjson
from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from pathwise.data import WDBC
from pathwise.errors import InvalidInputError, listed
from pathwise.models.faults import OnError
from pathwise.tables.options import ReadOptions
from pathwise.tables.table import Table
from service.access import Caller, Predictor
from service.http.bodies import parse_json, read_body
from service.http.dependencies import backend_of, settings_of
from service.http.negotiation import preferred_type
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.http.uploads import receive_upload
from service.serving.predictions import MAY_PREDICT, MOST_BYTES_ON_THE_LOOP, Answer, predictions_of
from service.serving.schemas import MOST_TIMES, PredictRequest, PredictResponse, Time, inline_schema


class FileOptions(ReadOptions):
    model: str | None = Field(None, description="Set this to send a table file, in place of the JSON body.")
    explain: bool = Field(False, description="For a file: add each input's contribution.")
    times: list[Time] = Field([], max_length=MOST_TIMES, description="For a file and a Cox model: survival times.")
    on_error: OnError = Field("refuse", description="For a file: `report` answers a bad row in its place.")


NO_OPTIONS = FileOptions()

router = APIRouter(tags=["predictions"], dependencies=[ONLY_KNOWN_OPTIONS])


def _request_body() -> dict[str, Any]:
    with WDBC.open() as file:
        header, row = next(file), next(file)
    cells = zip(header.strip().split(","), row.strip().split(","), strict=True)
    case = {name: float(cell) for name, cell in cells if name not in ("id", "diagnosis")}
    example = {"model": "wdbc", "records": [{"id": "case-1", **case}]}
    file_schema = {"type": "string", "format": "binary"}
    content = {
        "application/json": {"schema": inline_schema(PredictRequest), "example": example},
        "text/csv": {"schema": {"type": "string"}, "example": header + row},
        "multipart/form-data": {
            "schema": {"type": "object", "required": ["file"], "properties": {"file": file_schema}}
        },
    }
    return {"required": True, "content": content}


@router.post(
    "/predict",
    response_model=PredictResponse,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra={"requestBody": _request_body()},
)
async def predict(request: Request, caller: Predictor, options: Annotated[FileOptions, Query()]) -> Response:
    """Score JSON records, or with `model` in the query, every row of a table file. `Accept: text/csv` gives CSV."""
    if options.model is not None:
        answer = await _predict_file(request, caller, options.model, options)
    elif options is NO_OPTIONS or options == NO_OPTIONS:
        answer = await _predict_records(request, caller)
    else:
        raise InvalidInputError(
            "invalid_request", "Options in the query are for a file, with `model`. With JSON, put them in the body."
        )
    if preferred_type(request, "application/json", "text/csv") == "text/csv":
        return Response(await to_thread.run_sync(answer.csv), media_type="text/csv")
    return Response(orjson.dumps(answer.json()), media_type="application/json")


async def _directly(request: Request) -> Response:
    return await predict(request, await MAY_PREDICT(request), NO_OPTIONS)


DIRECT = {"/predict": _directly}


async def _predict_file(request: Request, caller: Caller, reference: str, options: FileOptions) -> Answer:
    predictions, backend = predictions_of(request), backend_of(request)
    served = await predictions.model(caller, reference)
    async with receive_upload(request) as upload:
        if upload.features or upload.fields:
            raise InvalidInputError("invalid_request", "Send only the part `file`, and put options in the query.")
        table = await predictions.read_file(backend, served, upload.file, options)
    _refuse_options_in(table)
    return await predictions.predict(
        caller,
        served,
        table,
        route="file",
        explain=options.explain,
        times=options.times or None,
        on_error=options.on_error,
    )


def _refuse_options_in(table: Table) -> None:
    """The reader takes a JSON request for a file of records. It would drop the rest, even another model's name."""
    dropped = [key for skipped in table.detected["skipped"] for key in skipped.get("keys", ())]
    if options := [key for key in dropped if key in PredictRequest.model_fields]:
        raise InvalidInputError(
            "invalid_request",
            f"With `model` in the query the body is read as a file, so its {listed(options)} would be ignored. "
            "Put every option in the body, or every option in the query.",
        )


async def _predict_records(request: Request, caller: Caller) -> Answer:
    predictions, settings = predictions_of(request), settings_of(request)
    if request.headers.get("content-type", "").startswith(("text/csv", "multipart/")):
        raise InvalidInputError("invalid_request", "To score a file, name the model in the query: /predict?model=NAME.")
    sent = await read_body(request, settings.max_json_bytes)
    if len(sent) <= MOST_BYTES_ON_THE_LOOP:
        body = _parse(sent, settings.max_json_depth)
    else:
        body = await to_thread.run_sync(_parse, sent, settings.max_json_depth)
    served = await predictions.model(caller, body.model)
    return await predictions.predict(
        caller,
        served,
        body.records,
        route="predict",
        explain=body.explain,
        times=body.times or None,
        on_error=body.on_error,
    )


def _parse(sent: bytes, max_depth: int) -> PredictRequest:
    return PredictRequest.model_validate(parse_json(sent, max_depth))
