"""The page on which a model's inputs are bound to DICOM, and a report is tried or scored."""

import json
from typing import Any

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.errors import InvalidInputError, PathwiseError
from service.access import Admin, Predictor
from service.dicom import actions
from service.dicom.bindings import DicomBindings, bindings_of
from service.http.dependencies import BackendDep
from service.serving.cache import Served
from service.serving.predictions import predictions_of
from service.web.pages import FileForm, Form, page_router, redirect, render
from service.web.scoring import read_times

BLANK_MEASUREMENT: dict[str, Any] = {"codes": [], "unit": ""}
BLANK_CODE: dict[str, Any] = {"codes": [], "values": {}}

router = page_router("predict")


@router.get("/models/{ref}/dicom")
async def dicom_page(request: Request, ref: str, caller: Predictor, saved: bool = False) -> Response:
    return _page(request, await predictions_of(request).model(caller, ref), saved=saved)


@router.post("/models/{ref}/dicom/save")
async def save_bindings(request: Request, ref: str, caller: Admin, sent: Form) -> Response:
    served, draft = await predictions_of(request).model(caller, ref), sent.get("bindings", "")
    try:
        await actions.bind(request, caller, served.label.id, DicomBindings.model_validate_json(draft))
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, draft, error=error)
    return redirect(request, f"/models/{served.label.id}/dicom", saved="true")


@router.post("/models/{ref}/dicom/try-file")
async def try_report(request: Request, ref: str, backend: BackendDep, caller: Predictor, upload: FileForm) -> Response:
    served, draft = await predictions_of(request).model(caller, ref), upload.fields.get("bindings", "").strip()
    try:
        if not upload.filename:
            raise InvalidInputError("file_required", "Choose a sample report to try the bindings on.")
        bindings = DicomBindings.model_validate_json(draft) if draft else None
        tried = await actions.try_out(backend, served, upload.file, bindings)
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, draft, error=error)
    proposed = not draft and served.dicom_bindings is None
    if proposed:
        blanks = {each.name: BLANK_CODE if each.levels else BLANK_MEASUREMENT for each in served.model.inputs}
        draft = _as_text({"inputs": blanks | tried["suggested"]["inputs"]})
    return _page(request, served, draft, tried=tried, proposed=proposed)


@router.post("/models/{ref}/dicom/score-file")
async def score_report(request: Request, ref: str, caller: Predictor, upload: FileForm) -> Response:
    served = await predictions_of(request).model(caller, ref)
    try:
        times = read_times(upload.fields.get("times", "")) or served.model.spec.outcome.horizons
        answer = await actions.score(request, caller, served, upload.file, times=times, on_error="report")
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, error=error)
    return _page(request, served, answer=answer, times=times or ())


def _page(request: Request, served: Served, draft: str = "", **context: Any) -> Response:
    bound = served.dicom_bindings is not None
    if bound and not draft:
        draft = _as_text(bindings_of(served).model_dump(mode="json", exclude_defaults=True))
    return render(request, "dicom.html", label=served.label, model=served.model, bound=bound, draft=draft, **context)


def _as_text(document: dict[str, Any]) -> str:
    """A line for each input."""

    def one(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    inputs = ",\n".join(f"  {one(name)}: {one(binding)}" for name, binding in document["inputs"].items())
    others = "".join(f",\n {one(name)}: {one(value)}" for name, value in document.items() if name != "inputs")
    return f'{{"inputs": {{\n{inputs}\n}}{others}}}'
