"""Tensors to columns of plain values, and back."""

import math
import struct
from typing import Any

import numpy as np

from pathwise.errors import InvalidInputError
from service.inference.schemas import Datatype, InputTensor

NUMPY_TYPES = {
    "BOOL": "?",
    **{f"UINT{8 * size}": f"<u{size}" for size in (1, 2, 4, 8)},
    **{f"INT{8 * size}": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"FP{8 * size}": f"<f{size}" for size in (2, 4, 8)},
}
LENGTH = struct.Struct("<I")  # comes before each element of a binary BYTES tensor


def record_count(tensors: list[InputTensor]) -> int:
    """Each tensor is one input. A matrix would match columns by position, which a new version may change unseen."""
    first = tensors[0].shape
    for tensor in tensors:
        if (shape := tensor.shape) == first and tensor is not tensors[0]:
            continue
        if not shape or shape[1:] not in ([], [1]) or shape[0] == 0:
            raise _invalid(tensor, "must have the shape [n] or [n, 1]. Send one tensor, by name, for each input")
        if shape[0] != first[0]:
            raise _invalid(tensor, f"must be as long as {tensors[0].name!r}")
    return first[0]


def read_columns(tensors: list[InputTensor], binary: memoryview) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for tensor in tensors:
        name, values, size = tensor.name, tensor.data, tensor.parameters.binary_data_size
        if name in columns:
            raise _invalid(tensor, "is sent twice")
        if size is not None and values is None and size <= len(binary):
            values, binary = _decode(tensor, binary[:size]), binary[size:]
        elif size is not None or values is None:
            raise _invalid(tensor, "needs either `data`, or a `binary_data_size` and that many bytes after the JSON")
        elif list in map(type, values):
            values = [item[0] if isinstance(item, list) and len(item) == 1 else item for item in values]
        if len(values) != tensor.shape[0]:
            raise _invalid(tensor, "does not hold as many values as its shape says")
        columns[name] = values
    if binary:
        raise InvalidInputError("invalid_tensor", "The body has more binary data than its tensors declare.")
    return columns


def _decode(tensor: InputTensor, raw: memoryview) -> list[Any]:
    """Binary data has no null, so NaN and the empty string stand for it."""
    try:
        if tensor.datatype == "BYTES":
            return _decode_texts(raw, most=tensor.shape[0] + 1)
        dtype = np.dtype(NUMPY_TYPES[tensor.datatype])
        if len(raw) != tensor.shape[0] * dtype.itemsize:
            raise ValueError
    except (ValueError, struct.error):
        raise _invalid(tensor, f"has binary data that does not fit its shape and type, {tensor.datatype}") from None
    return [None if math.isnan(value) else value for value in np.frombuffer(raw, dtype).tolist()]


def _decode_texts(raw: memoryview, most: int) -> list[str | None]:
    texts: list[str | None] = []
    end = 0
    while end < len(raw) and len(texts) < most:
        start = end + LENGTH.size
        end = start + LENGTH.unpack_from(raw, end)[0]
        if end > len(raw):
            raise ValueError
        texts.append(str(raw[start:end], "utf-8") or None)
    return texts


def encode(datatype: Datatype, values: list[Any]) -> bytes:
    if datatype == "BYTES":
        return b"".join(LENGTH.pack(len(text)) + text for text in map(str.encode, values))
    return np.array(values, NUMPY_TYPES[datatype]).tobytes()


def _invalid(tensor: InputTensor, fault: str) -> InvalidInputError:
    return InvalidInputError("invalid_tensor", f"The tensor {tensor.name!r} {fault}.", [tensor.name])
