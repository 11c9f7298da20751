"""A model's numbers as columns, and columns as a pandas or Polars frame."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, Literal

from pathwise.errors import InvalidInputError
from pathwise.models.format.model import Model

Frames = Literal["polars", "pandas"]
Columns = dict[str, list[Any]]


def kind_of(table: object) -> Frames | None:
    return "pandas" if hasattr(table, "iloc") else "polars" if hasattr(table, "write_parquet") else None


def as_frame(columns: Mapping[str, Sequence[Any]], kind: Frames) -> Any:
    if kind == "pandas":  # it is no dependency, and is here only because the caller uses it
        return import_module("pandas").DataFrame(columns)
    if kind != "polars":
        raise InvalidInputError("invalid_option", '`frames` is either "polars" or "pandas".')
    return import_module("polars").DataFrame(columns, strict=False)


def by_column(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """A column that is empty throughout is left out."""
    names = dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    return {name: [row.get(name) for row in rows] for name in names}


def coefficient_columns(model: Model) -> Columns:
    by_feature = {
        "coefficient": model.coefficients,
        "standardized": None if model.defined else model.standardized_coefficients,
        "selection_frequency": model.selection_frequency,
    }
    columns: Columns = {"feature": list(model.features)}
    columns |= {name: [*model.with_zeros(own).values()] for name, own in by_feature.items() if own is not None}
    tests = {name: test.model_dump() for name, test in (model.inference or {}).items()}
    for test in tests.values():
        test |= {f"profile_{name}": value for name, value in (test.pop("profile") or {}).items()}
    return columns | by_column([tests.get(name, {}) for name in model.features])


def metric_columns(model: Model) -> Columns:
    rows = []
    for name, block in model.blocks.items():
        row = {"block": name, **_numbers(block), **_numbers(block.get("confusion") or {})}
        for horizon in block.get("horizons", []):
            at = _numbers(horizon)
            time = at.pop("time")
            row |= {f"{metric}_{time:.15g}": value for metric, value in at.items()}
        rows.append(row)
    return {"block": []} | by_column(rows)


def _numbers(block: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in block.items() if isinstance(value, int | float)}
