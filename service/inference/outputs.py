"""A model's answers as named tensors."""

from functools import cache
from typing import Any

import orjson

from pathwise.errors import InvalidInputError, listed
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.predictions import BY_TIME, LAST
from service.inference.schemas import InferenceRequest, TensorMetadata
from service.inference.tensors import encode
from service.serving.predictions import Answer


def describe_outputs(model: ScoringModel) -> dict[str, TensorMetadata]:
    return _described(*model.family.outputs, "linear_predictor", *["stability"] * bool(model.stability), "warnings")


@cache
def _described(*names: str) -> dict[str, TensorMetadata]:
    return {
        name: TensorMetadata(
            name=name,
            datatype="BYTES" if name in ("label", "warnings") else "FP64",
            shape=[-1, -1] if name in BY_TIME else [-1, 2] if name == "stability" else [-1],
        )
        for name in sorted(names, key=LAST.__contains__)
    }


def choose_outputs(request: InferenceRequest, model: ScoringModel) -> list[tuple[TensorMetadata, bool]]:
    """The outputs that were asked for, or else all, each with whether it goes as binary data."""
    offered, binary = describe_outputs(model), request.parameters.binary_data_output
    if not request.parameters.times:
        offered = {name: output for name, output in offered.items() if name not in BY_TIME}
    if unknown := [output.name for output in request.outputs if output.name not in offered]:
        cure = " `risk` or `survival` needs the parameter `times`." if model.family.has_time else ""
        raise InvalidInputError(
            "unknown_output", f"There is no output {listed(unknown)}, only {listed(offered)}.{cure}"
        )
    choices = {output.name: output.parameters.binary_data for output in request.outputs} or dict.fromkeys(offered)
    return [(offered[name], binary if choice is None else choice) for name, choice in choices.items()]


def write_outputs(
    answer: Answer, chosen: list[tuple[TensorMetadata, bool]]
) -> tuple[list[dict[str, Any]], list[bytes]]:
    """The tensors' JSON, and the binary data that follows it."""
    tensors, blocks = [], []
    count = len(answer.records)
    for output, binary in chosen:
        values = _values(output.name, answer.records)
        shape = [count, len(values) // count][: len(output.shape)]
        tensor: dict[str, Any] = {"name": output.name, "datatype": output.datatype, "shape": shape}
        if binary:
            blocks.append(encode(output.datatype, values))
            tensor["parameters"] = {"binary_data_size": len(blocks[-1])}
        else:
            tensor["data"] = values
        tensors.append(tensor)
    return tensors, blocks


def _values(name: str, records: list[dict[str, Any]]) -> list[Any]:
    match name:
        case "warnings":
            return [orjson.dumps(record[name]).decode() for record in records]
        case _ if name in BY_TIME:
            return [value for record in records for value in record[name]]
        case "stability":
            return [(record.get(name) or {}).get(end) for record in records for end in ("low", "high")]
        case _:
            return [record[name] for record in records]
