"""What a request leaves in the journal for the shadow version, which scores it after the caller has its answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson
import structlog

from pathwise.errors import PathwiseError
from pathwise.models.table_input import table_input
from pathwise.tables.names import match_names
from pathwise.tables.table import Table
from service.serving.cache import Served

log = structlog.get_logger()

Rows = list[dict[str, Any]] | Mapping[str, Sequence[Any]] | Table


def for_shadow(shadow: Served, rows: Rows, count: int) -> dict[str, Any]:
    """The shadow's own inputs as they were sent, and no other key. Nothing that is wrong with them is raised."""
    try:
        records = _records(shadow, rows)
        if len(records) == count:
            return {"shadow": shadow.label.id, "records": orjson.Fragment(orjson.dumps(records))}
        fault = "other_rows"  # one version reads a table as visits, and the other as patients
    except PathwiseError as error:
        fault = error.code
    except orjson.JSONEncodeError:
        fault = "invalid_value"
    except Exception as error:
        log.error("a request could not be copied for the shadow", exc_info=error)
        fault = "internal_error"
    return {"shadow": shadow.label.id, "fault": fault}


def _records(shadow: Served, rows: Rows) -> list[dict[str, Any]]:
    names = [item.name for item in shadow.model.inputs]
    if isinstance(rows, list):
        try:
            return [{name: record[name] for name in names} for record in rows]
        except KeyError:
            return [{name: record[key] for name, key in match_names(names, record).items()} for record in rows]
    if isinstance(rows, Table):
        given = table_input(shadow.model, rows)
        columns: Mapping[str, Any] = given.columns()
        count = len(given.rows)
    else:
        columns, count = rows, max(map(len, rows.values()))
    keys = match_names(names, columns)
    cells = [one.tolist() if isinstance(one, np.ndarray) else one for one in map(columns.__getitem__, keys.values())]
    return [dict(zip(keys, row, strict=True)) for row in zip(*cells, strict=True)] if keys else [{}] * count
