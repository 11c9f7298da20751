"""`Model.evaluate`."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, StrictBool

from pathwise.local.arguments import parsed
from pathwise.local.files import TableSource
from pathwise.local.reading import Reading, read_dataset
from pathwise.models.evaluation import evaluate
from pathwise.models.format.model import Model
from pathwise.models.kept_evaluation import with_notices
from pathwise.models.monitoring.periods import Period
from pathwise.models.overlap import overlap
from pathwise.spec.job import Horizons
from pathwise.tables.deriving.dates import Order
from pathwise.tables.table import Source, Table


class Asked(BaseModel):
    by: str | None
    horizons: Horizons | None
    reweight: StrictBool
    date: str | None
    period: Period | None
    date_order: Order | None


def evaluate_table(
    model: Model, training: Table | None, table: TableSource, asked: Mapping[str, Any], reading: Reading
) -> dict[str, Any]:
    options, dataset = parsed(Asked, asked), read_dataset(table, reading)
    found = dict[str, Any](evaluate(model, dataset.table, **dict(options)))
    source = Source("", dataset.name, dataset.table)
    if dataset.sha256 == model.provenance.dataset_sha256 and training is None:
        training = (
            dataset.table if model.participants and model.participants.dataset_rows == dataset.table.rows else None
        )
    fitted_on = None if training is None else Source(model.spec.dataset_id, "", training)
    known = overlap(model, source, found, fitted_on)
    return found | {"on_training_data": known.found, "warnings": with_notices(found["warnings"], known.notices)}
