"""The protocol's messages."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, StrictBool

from service.serving.schemas import MOST_TIMES, Time

Datatype = Literal[
    "BOOL", "UINT8", "UINT16", "UINT32", "UINT64", "INT8", "INT16", "INT32", "INT64", "FP16", "FP32", "FP64", "BYTES"
]
Size = Annotated[int, Field(strict=True, ge=0)]


def _as_list(times: Any) -> Any:
    """The protocol's parameters are scalars, so several times come as "1,2,5"."""
    if isinstance(times, str):
        return times.split(",")
    return times if isinstance(times, list) else [times]


# Parameters are frozen, or pydantic would make a deep copy of the default for every tensor.
class InputParameters(BaseModel, frozen=True):
    binary_data_size: Size | None = None


class InputTensor(BaseModel):
    name: str
    shape: Annotated[list[Size], Field(max_length=8)]
    datatype: Datatype
    parameters: InputParameters = InputParameters()
    data: list[Any] | None = None


class OutputParameters(BaseModel, frozen=True):
    binary_data: StrictBool | None = None
    classification: Literal[0] = 0


class WantedOutput(BaseModel):
    name: str
    parameters: OutputParameters = OutputParameters()


class RequestParameters(BaseModel):
    binary_data_output: StrictBool = False
    times: Annotated[list[Time], Field(max_length=MOST_TIMES), BeforeValidator(_as_list)] = []


_NO_PARAMETERS: dict[str, Any] = {"default": RequestParameters().model_dump()}


class InferenceRequest(BaseModel):
    id: str | None = None
    parameters: RequestParameters = Field(default_factory=RequestParameters, json_schema_extra=_NO_PARAMETERS)
    inputs: Annotated[list[InputTensor], Field(min_length=1, fail_fast=True)]
    outputs: Annotated[list[WantedOutput], Field(max_length=32)] = []


class TensorMetadata(BaseModel):
    name: str
    datatype: Datatype
    shape: list[int]


class OutputTensor(TensorMetadata):
    data: list[Any]


class InferenceResponse(BaseModel):
    model_name: str
    model_version: str
    id: str
    parameters: dict[str, str]
    outputs: list[OutputTensor]


class ModelMetadata(BaseModel):
    name: str
    versions: list[str]
    platform: str
    inputs: list[TensorMetadata]
    outputs: list[TensorMetadata]


class ServerMetadata(BaseModel):
    name: str
    version: str
    extensions: list[str]


class InferenceError(BaseModel):
    error: str
