"""A model's answers as named tensors."""

from typing import Any

import orjson

from pathwise.errors import InvalidInputError, listed
from pathwise.models.format import ScoringModel
from service.inference.schemas import InferenceRequest, TensorMetadata
from service.inference.tensors import encode
from service.serving.predictions import Answer


def describe_outputs(model: ScoringModel) -> dict[str, TensorMetadata]:
    stability = ["stability"] if model.stability else []
    return {
        name: TensorMetadata(
            name=name,
            datatype="BYTES" if name in ("label", "warnings") else "FP64",
            shape={"survival": [-1, -1], "stability": [-1, 2]}.get(name, [-1]),
        )
        for name in (*model.family.outputs, "linear_predictor", *stability, "warnings")
    }


def choose_outputs(request: InferenceRequest, model: ScoringModel) -> list[tuple[TensorMetadata, bool]]:
    """The outputs that were asked for, or else all, each with whether it goes as binary data."""
    offered, binary = describe_outputs(model), request.parameters.binary_data_output
    if not request.parameters.times:
        offered.pop("survival", None)
    if unknown := [output.name for output in request.outputs if output.name not in offered]:
        cure = " `survival` needs the parameter `times`." if "survival" in model.family.outputs else ""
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
        tensor = {**output.model_dump(), "shape": [count, len(values) // count][: len(output.shape)]}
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
        case "survival":
            return [value for record in records for value in record[name]]
        case "stability":
            return [(record.get(name) or {}).get(end) for record in records for end in ("low", "high")]
        case _:
            return [record[name] for record in records]
