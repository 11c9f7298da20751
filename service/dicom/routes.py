"""Bind a model's inputs to DICOM, try the bindings, and score a report."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query, Request, Response

from pathwise.errors import InvalidInputError
from pathwise.models.faults import OnError
from service.access import Admin, Predictor
from service.dicom import actions
from service.dicom.bindings import DicomBindings, bindings_of
from service.dicom.schemas import ReportPredictions, TriedReport
from service.http.answers import json_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import BackendDep
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.http.uploads import Upload, receive_upload
from service.serving.predictions import predictions_of
from service.serving.schemas import MOST_TIMES, Time

router = APIRouter(tags=["dicom"], dependencies=[ONLY_KNOWN_OPTIONS], route_class=JsonRoute)

Ref = Annotated[str, Path(examples=["nodule:1"])]
EXAMPLE = {"inputs": {"diameter": {"codes": ["SCT|81827009"], "unit": "mm"}}}


def _report_body(**fields: dict[str, str]) -> dict[str, Any]:
    file = {"type": "string", "format": "binary"}
    form = {"type": "object", "required": ["file"], "properties": {"file": file, **fields}}
    content = {"multipart/form-data": {"schema": form}, "application/dicom": {"schema": file}}
    return {"requestBody": {"required": True, "content": content}}


@router.put("/models/{ref}/dicom-bindings", response_model_exclude_none=True)
async def bind_dicom(
    ref: Ref, body: Annotated[DicomBindings, Body(examples=[EXAMPLE])], request: Request, caller: Admin
) -> DicomBindings:
    """Say which measurement or evaluation each input is. Bindings belong to one version."""
    await actions.bind(request, caller, ref, body)
    return body


@router.get("/models/{ref}/dicom-bindings", response_model_exclude_none=True)
async def get_dicom_bindings(ref: Ref, request: Request, caller: Predictor) -> DicomBindings:
    """The codes and units that this version expects in a report."""
    return bindings_of(await predictions_of(request).model(caller, ref))


@router.post(
    "/models/{ref}/dicom-bindings/try",
    response_model=TriedReport,
    openapi_extra=_report_body(bindings={"type": "string", "description": "JSON. Default: the stored bindings."}),
)
async def try_dicom_bindings(ref: Ref, request: Request, backend: BackendDep, caller: Predictor) -> Response:
    """List a report's codes, and what the bindings read from it. No prediction is given."""
    served = await predictions_of(request).model(caller, ref)
    async with receive_upload(request) as upload:
        _refuse_other_parts(upload, "bindings")
        draft = DicomBindings.model_validate_json(text) if (text := upload.fields.get("bindings")) else None
        return json_answer(await actions.try_out(backend, served, upload.file, draft))


@router.post("/dicom/predict", response_model=ReportPredictions, openapi_extra=_report_body())
async def predict_dicom(
    request: Request,
    caller: Predictor,
    model: Annotated[str, Query(examples=["nodule"])],
    times: Annotated[list[Time], Query(max_length=MOST_TIMES, default_factory=list, description="For a Cox model.")],
    explain: Annotated[bool, Query(description="Add each input's contribution.")] = False,
    on_error: Annotated[OnError, Query(description="`report` lists a faulty group under `skipped`.")] = "refuse",
) -> Response:
    """Score each measurement group of a DICOM SR (TID 1500) that holds the model's inputs."""
    served = await predictions_of(request).model(caller, model)
    bindings_of(served)  # refuses before the body is read
    async with receive_upload(request) as upload:
        _refuse_other_parts(upload)
        answer = await actions.score(
            request, caller, served, upload.file, explain=explain, times=times or None, on_error=on_error
        )
    return json_answer(answer)


def _refuse_other_parts(upload: Upload, *known: str) -> None:
    if upload.features or upload.fields.keys() - set(known):
        parts = " and ".join(f"`{name}`" for name in ("file", *known))
        raise InvalidInputError("invalid_request", f"Send no part but {parts}, and put options in the query.")
