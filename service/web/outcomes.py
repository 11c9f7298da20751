"""The page for sending outcomes: a file of them, or one patient's."""

from typing import Any

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.errors import PathwiseError
from pathwise.models.reported import OutcomeFileOptions, Report
from service.access import Trainer
from service.outcomes.actions import judged_version, receive, receive_file
from service.serving.cache import Served
from service.web.pages import FileForm, Form, page_router, reading_options, render

COLUMN_FIELDS = ("id_column", "outcome_column", "time_column")

router = page_router("train")


@router.get("/models/{ref}/outcomes")
async def outcomes_page(request: Request, ref: str, caller: Trainer) -> Response:
    return _page(request, await judged_version(request, caller, ref))


@router.post("/models/{ref}/outcomes")
async def send_one(request: Request, ref: str, caller: Trainer, sent: Form) -> Response:
    served = await judged_version(request, caller, ref)
    report = Report._make(sent.get(name, "").strip() or None for name in Report._fields)
    try:
        receipt = await receive(request, caller, served, [report], withdraw="withdraw" in sent)
    except PathwiseError as error:
        return _page(request, served, values=dict(sent), error=error)
    return _page(request, served, receipt=receipt, values={} if receipt.matched else dict(sent))


@router.post("/models/{ref}/outcomes-file")
async def send_file(request: Request, ref: str, caller: Trainer, upload: FileForm) -> Response:
    served = await judged_version(request, caller, ref)
    columns = {name: text for name in COLUMN_FIELDS if (text := upload.fields.get(name, "").strip())}
    try:
        reading = reading_options(upload).model_dump(exclude_unset=True)
        options = OutcomeFileOptions(**reading, **columns, withdraw="withdraw" in upload.fields)
        return _page(request, served, receipt=await receive_file(request, caller, served, upload, options))
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, values=columns, error=error)


def _page(request: Request, served: Served, **context: Any) -> Response:
    shown: dict[str, Any] = {"label": served.label, "model": served.model, "receipt": None, "values": {}}
    return render(request, "outcomes.html", **shown | context)
