"""What a caller gives `Model.predict`, on its way to the scorer and back."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, StrictBool

from pathwise.errors import InvalidInputError
from pathwise.fields import Number
from pathwise.local.arguments import plain
from pathwise.local.frames import Frames, as_frame, kind_of
from pathwise.models.faults import OnError
from pathwise.models.predictions import Predictions
from pathwise.models.scorer import Scorer

Reading = Mapping[str, Any] | None


class Asked(BaseModel, defer_build=True):
    explain: StrictBool = False
    times: list[Number] | None = None
    on_error: OnError = "refuse"


class Moment(BaseModel, defer_build=True):
    time: Number | None


def score_records(scorer: Scorer, data: Any, asked: Asked, reading: Reading = None) -> Predictions:
    records = [data] if isinstance(data, Mapping) else data
    if reading:
        raise InvalidInputError("invalid_request", "`reading` applies only to a table. Leave it out.")
    if not records or not all(isinstance(record, Mapping) for record in records):
        raise InvalidInputError("invalid_request", "`data` is a table, a dict of inputs by name, or a list of dicts.")
    records = [{str(name): _cell(value) for name, value in record.items()} for record in records]
    return scorer.score_records(records, **dict(asked))


def scored_frame(scorer: Scorer, table: Any, asked: Asked, reading: Reading, kind: Frames) -> Any:
    from pathwise.local.reading import read_rows
    from pathwise.models.table_input import table_input

    read = read_rows(scorer.model, table, reading)
    given = table_input(scorer.model, read)
    frame = as_frame(scorer.score_rows(given, **dict(asked)).columns(), kind)
    if kind_of(table) and not given.from_visits and not reading and read.rows != len(table):
        detail = (
            f"Only {read.rows:,} of the frame's {len(table):,} rows hold a patient, so the scores would not line up "
            "with it. Drop its empty rows, and any row of totals or headings."
        )
        raise InvalidInputError("invalid_value", detail)
    if kind_of(table) == "pandas" and not given.from_visits and len(frame) == len(table):
        frame.index = table.index
    return frame


def _cell(value: Any) -> Any:
    """NaN and pandas' NA are Python's ways to say that a value is missing."""
    value = plain(value)
    return None if type(value).__name__ == "NAType" or (isinstance(value, float) and math.isnan(value)) else value
