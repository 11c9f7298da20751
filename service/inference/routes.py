"""Health, metadata and inference under /v2."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any, TypeVar

import orjson
from anyio import to_thread
from fastapi import APIRouter, Depends, Path, Request, Response

from pathwise.errors import InvalidInputError
from service.access import Caller, Predictor
from service.http.bodies import parse_json, read_body
from service.http.dependencies import settings_of
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.inference.outputs import choose_outputs, describe_outputs, write_outputs
from service.inference.schemas import (
    InferenceError,
    InferenceRequest,
    InferenceResponse,
    ModelMetadata,
    ServerMetadata,
    TensorMetadata,
)
from service.inference.tensors import read_columns, record_count
from service.serving.cache import Served
from service.serving.predictions import MAY_PREDICT, MOST_BYTES_ON_THE_LOOP, MOST_VALUES_ON_THE_LOOP, predictions_of
from service.serving.schemas import inline_schema

JSON_LENGTH = "Inference-Header-Content-Length"
REFUSAL: dict[str, Any] = {"model": InferenceError, "description": "A refusal or a failure."}
INFER: dict[str, Any] = {
    "response_model": InferenceResponse,
    "openapi_extra": {
        "requestBody": {"required": True, "content": {"application/json": {"schema": inline_schema(InferenceRequest)}}}
    },
}

router = APIRouter(tags=["open inference"], dependencies=[ONLY_KNOWN_OPTIONS], responses={"default": REFUSAL})
DIRECT: dict[str, Callable[..., Awaitable[Response]]] = {}

Result = TypeVar("Result")
Name = Annotated[str, Path(description="A model's name, or any other reference to it.", examples=["wdbc"])]


async def _named(name: Name, request: Request, caller: Predictor) -> Served:
    return await predictions_of(request).model(caller, name)


async def _versioned(
    name: Name, version: Annotated[str, Path(examples=["1"])], request: Request, caller: Predictor
) -> Served:
    return await _named(f"{name}:{version}", request, caller)


@router.get("/v2")
async def server_metadata(request: Request, caller: Predictor) -> ServerMetadata:
    """The server's name, version and extensions."""
    return ServerMetadata(name="pathwise", version=request.app.version, extensions=["binary_tensor_data"])


@router.get("/v2/health/live")
async def server_live(caller: Predictor) -> dict[str, bool]:
    """The process answers."""
    return {"live": True}


@router.get("/v2/health/ready")
async def server_ready(caller: Predictor) -> dict[str, bool]:
    """The process can check keys, and so can serve the models that it has loaded, with or without the database."""
    return {"ready": True}


def _add_model_routes(path: str, find: Any) -> None:
    """The protocol has each route twice: for a name, and for a name and version."""

    @router.get(path)
    async def model_metadata(served: Annotated[Served, Depends(find)]) -> ModelMetadata:
        """One input tensor for each input of the model, and the outputs."""
        inputs = [
            TensorMetadata(name=item.name, datatype="FP64" if item.levels is None else "BYTES", shape=[-1])
            for item in served.model.inputs
        ]
        outputs = list(describe_outputs(served.model).values())
        name, versions = served.label.name, [str(served.label.version)]
        return ModelMetadata(name=name, versions=versions, platform="pathwise", inputs=inputs, outputs=outputs)

    @router.get(f"{path}/ready")
    async def model_ready(served: Annotated[Served, Depends(find)]) -> dict[str, str | bool]:
        """Load the model, if this process has not."""
        return {"name": served.label.name, "ready": True}

    @router.post(f"{path}/infer", **INFER)
    async def infer(served: Annotated[Served, Depends(find)], request: Request, caller: Predictor) -> Response:
        """Score tensors, sent as JSON or as binary data."""
        return await _infer(request, caller, served)

    async def directly(request: Request, **reference: str) -> Response:
        caller = await MAY_PREDICT(request)
        return await _infer(request, caller, await find(**reference, request=request, caller=caller))

    DIRECT[f"{path}/infer"] = directly


_add_model_routes("/v2/models/{name}", _named)
_add_model_routes("/v2/models/{name}/versions/{version}", _versioned)


async def _infer(request: Request, caller: Caller, served: Served) -> Response:
    predictions = predictions_of(request)
    head, binary = await _read(request)
    small = len(head) + len(binary) <= MOST_BYTES_ON_THE_LOOP
    asked = await _run(_parse, head, settings_of(request).max_json_depth, on_the_loop=small)
    count, times = record_count(asked.inputs), asked.parameters.times
    predictions.check_count(count)
    chosen = choose_outputs(asked, served.model)
    columns = await _run(read_columns, asked.inputs, binary, on_the_loop=small)
    answer = await predictions.predict(caller, served, columns, route="v2", times=times or None)
    few = count * (len(chosen) + len(times)) <= MOST_VALUES_ON_THE_LOOP
    outputs, blocks = await _run(write_outputs, answer, chosen, on_the_loop=few)
    head = orjson.dumps(
        {
            "model_name": served.label.name,
            "model_version": str(served.label.version),
            "id": answer.request_id if asked.id is None else asked.id,
            "parameters": {"request_id": answer.request_id, "model_id": served.label.id},
            "outputs": outputs,
        }
    )
    if not blocks:
        return Response(head, media_type="application/json")
    return Response(b"".join([head, *blocks]), 200, {JSON_LENGTH: str(len(head))}, "application/octet-stream")


async def _run(work: Callable[..., Result], *arguments: object, on_the_loop: bool) -> Result:
    return work(*arguments) if on_the_loop else await to_thread.run_sync(work, *arguments)


async def _read(request: Request) -> tuple[bytes, memoryview]:
    """The JSON, and the binary data after it. The Content-Type is not looked at: Triton's client sends none."""
    if request.headers.get("content-encoding", "identity") != "identity":
        raise InvalidInputError("invalid_request", "Compressed requests are not supported. Turn compression off.")
    body = await read_body(request, settings_of(request).max_json_bytes)
    length = request.headers.get(JSON_LENGTH, str(len(body)))
    if not (length.isdecimal() and len(length) < 20 and int(length) <= len(body)):
        raise InvalidInputError(
            "invalid_request", f"{JSON_LENGTH} must be the length of the JSON that starts the body."
        )
    return body[: int(length)], memoryview(body)[int(length) :]


def _parse(head: bytes, max_depth: int) -> InferenceRequest:
    return InferenceRequest.model_validate(parse_json(head, max_depth))
