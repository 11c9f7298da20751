"""A part's result as bytes, exactly: a line of JSON, then the numbers of its arrays.

Unlike a pickle it is only data. Reading it can make nothing but plain values, arrays and the records listed here.
"""

import io
import json
import math
from dataclasses import fields
from typing import Any

import numpy as np

from pathwise.metrics.prognosis import Baseline, Prognosis
from pathwise.model_selection.bootstrap import BootstrapResult
from pathwise.model_selection.cross_validation import FoldFit, FoldResult
from pathwise.model_selection.nested import OuterResult
from pathwise.model_selection.pipeline import CopyPath
from pathwise.preprocessing.preprocessor import Equation
from pathwise.solvers.problem import Grid, Iteration, Path

_RESULTS = (FoldResult, OuterResult, BootstrapResult)
_CONTENTS = (FoldFit, CopyPath, Path, Grid, Iteration, Equation, Prognosis, Baseline)
_RECORDS: dict[str, Any] = {record.__name__: record for record in (*_RESULTS, *_CONTENTS)}


def pack(result: object) -> bytes:
    numbers: list[bytes] = []

    def describe(value: Any) -> Any:
        """A plain value stands for itself. Any other is a list that starts with its kind."""
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            # A sum's rounding depends on the order in memory, so that is kept too.
            order: Any = "F" if np.isfortran(np.asarray(value)) else "C"
            numbers.append(value.tobytes(order))
            return ["array" if isinstance(value, np.ndarray) else "number", value.dtype.str, value.shape, order]
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, dict):
            return ["dict", *map(describe, value.items())]
        if type(value) in (list, tuple):
            return [type(value).__name__, *map(describe, value)]
        if _RECORDS.get(name := type(value).__name__) is not type(value):
            raise TypeError(f"A part's result cannot hold a {name}. List it in {__name__}.")
        return [name, *(describe((field.name, getattr(value, field.name))) for field in fields(value))]

    return b"".join([json.dumps(describe(result), separators=(",", ":")).encode(), b"\n", *numbers])


def unpack(content: bytes) -> Any:
    stream = io.BytesIO(content)

    def build(node: Any) -> Any:
        if not isinstance(node, list):
            return node
        kind, *rest = node
        if kind in ("array", "number"):
            dtype, shape, order = np.dtype(rest[0]), rest[1], rest[2]
            array = np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype).copy()
            return array.reshape(shape, order=order) if kind == "array" else array[0]
        items = map(build, rest)
        if kind in _RECORDS:
            return _RECORDS[kind](**dict(items))
        return {"dict": dict, "list": list, "tuple": tuple}[kind](items)

    return build(json.loads(stream.readline()))
