"""Export and import, which move a model between installations."""

import hashlib
from functools import partial
from pathlib import Path
from typing import Annotated

import orjson
from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi import Path as InPath

from pathwise.db import audit, models
from pathwise.db.audit import ModelLabel
from pathwise.errors import InvalidInputError
from pathwise.isolation import claim
from pathwise.models.disclosure import without_small_groups_of_format_1
from pathwise.models.exports import read_export
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.models.sharing import for_sharing
from service.access import Caller, Trainer, record_read
from service.http.answers import heavy_answer
from service.http.bodies import body_too_large, parse_json
from service.http.dependencies import Backend, BackendDep
from service.http.paths import link
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.http.uploads import receive_body
from service.serving.cache import follow_aliases

router = APIRouter(tags=["models"], dependencies=[ONLY_KNOWN_OPTIONS])

EXPORTED = {
    "description": "An exported model.",
    "content": {"application/json": {"schema": {"type": "object", "required": ["format", "coefficients"]}}},
}


@router.get("/models/{ref}/export", response_class=Response, responses={200: EXPORTED})
async def export_model(
    ref: Annotated[str, InPath(examples=["wdbc"])],
    backend: BackendDep,
    caller: Trainer,
    sharing: Annotated[bool, Query(description="Leave out or round what could show one patient.")] = False,
) -> Response:
    """The model as JSON.

    The exact export holds patients' values, such as each input's extremes and a Cox model's times of events, so treat
    it as patient data. The one for sharing says in `sharing` how far its predictions can differ.
    """
    return await heavy_answer(backend, _export, backend, ref, sharing, caller)


def _export(backend: Backend, ref: str, sharing: bool, caller: Caller) -> Response:
    record = models.resolve(backend.database, reference=ref)
    stored = models.document(backend.database, model_id=record.id)
    claim(len(stored))
    document = orjson.loads(stored)
    if sharing:
        document = for_sharing(load_model(document)).model_dump(mode="json")
    elif document.get("format", 1) == 1:
        document = without_small_groups_of_format_1(document)
    label = ModelLabel(record.id, record.name, record.version)
    record_read(backend.database, caller, "export", model=label, sharing=sharing)
    name = f"{record.name}-{record.version}{'-for-sharing' * sharing}.json"
    return Response(
        orjson.dumps(vars(label) | document),
        headers={"Content-Disposition": f'attachment; filename="{name}"'},
        media_type="application/json",
    )


@router.post("/models/import", status_code=201, openapi_extra={"requestBody": {"required": True, **EXPORTED}})
async def import_model(
    request: Request,
    response: Response,
    backend: BackendDep,
    caller: Trainer,
    name: Annotated[str | None, Query(description="Default: the name that it was exported under.")] = None,
) -> ModelLabel:
    """Check an exported model and add it as the next version of its name. It gets no alias until it is promoted."""
    async with receive_body(request, partial(_check_size, backend.settings.max_model_bytes)) as file:
        label = await backend.run_heavy(_import, backend, file, name, caller)
    await to_thread.run_sync(follow_aliases)
    response.headers["Location"] = link(request, f"/models/{label.id}")
    return label


def _check_size(most: int, size: int) -> None:
    if size > most:
        raise body_too_large(most, "PATHWISE_MAX_MODEL_BYTES")


def _import(backend: Backend, file: Path, name: str | None, caller: Caller) -> ModelLabel:
    claim(file.stat().st_size)
    database, exported = backend.database, parse_json(file.read_bytes(), backend.settings.max_json_depth)
    if not isinstance(exported, dict):
        raise InvalidInputError("invalid_model", "Send the JSON object that GET /models/{REF}/export gave.")
    origin, model = read_export(exported)
    Scorer(model)  # what cannot be served is not stored
    if (name := name or origin.name) is None:
        raise InvalidInputError("invalid_name", "The file names no model. Add ?name=NAME.")
    new = models.NewModel.of(model)
    with database.write() as connection:
        record = models.add(database, name=name, model=new)
        label = ModelLabel(record.id, record.name, record.version)
        detail = {"origin": origin.model_dump(), "sha256": hashlib.sha256(new.document.encode()).hexdigest()}
        audit.record(connection, action="model.imported", key_id=caller.key_id, model=label, detail=detail)
    return label
