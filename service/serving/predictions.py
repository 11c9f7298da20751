"""The one way to a prediction. Every route and page comes through here, so none can answer unrecorded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from anyio import CapacityLimiter, to_thread
from starlette.requests import HTTPConnection

from pathwise import logs
from pathwise.db.audit import ModelLabel
from pathwise.errors import Notice, TooLargeError
from pathwise.models.faults import OnError
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.predictions import Predictions
from pathwise.models.scoring_file import read_to_score
from pathwise.settings import Settings
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions
from pathwise.tables.table import Table
from service.access import Caller
from service.access.callers import Requires
from service.audit.recorder import AuditRecorder
from service.http.dependencies import Backend
from service.serving.cache import ModelCache, Served
from service.serving.feed import for_scores
from service.serving.shadow import Rows, for_shadow
from service.telemetry.metrics import Metrics

Route = Literal["predict", "file", "fhir", "cds-hooks", "dicom", "v2", "web"]

# Up to here, scoring takes less time than handing the work to a thread and back.
MOST_VALUES_ON_THE_LOOP = 2000
MOST_BYTES_ON_THE_LOOP = 2**16
BATCHES_AT_ONCE = 2

MAY_PREDICT = Requires("predict")


@dataclass(frozen=True)
class Answer:
    request_id: str | None
    model: ModelLabel
    predictions: Predictions
    records: list[dict[str, Any]]

    def json(self) -> dict[str, Any]:
        return {"request_id": self.request_id, "model": vars(self.model), "predictions": self.records}

    def csv(self) -> bytes:
        return self.predictions.csv(f"{self.model.name}:{self.model.version}", self.model.id)


class PredictionService:
    def __init__(self, models: ModelCache, recorder: AuditRecorder, metrics: Metrics, *, max_records: int) -> None:
        self.models, self._recorder, self._metrics = models, recorder, metrics
        self._max_records = max_records
        self._batches = CapacityLimiter(BATCHES_AT_ONCE)

    async def model(self, caller: Caller, reference: str) -> Served:
        caller.require("predict")
        return await self.models.get(caller, reference)

    def check_count(self, records: int) -> None:
        check_records(records, self._max_records)

    async def read_file(self, backend: Backend, served: Served, file: Path, options: ReadOptions) -> Table:
        return await backend.run_heavy(_read_file, backend.settings, served.model, file, options)

    async def predict(
        self,
        caller: Caller,
        served: Served,
        rows: Rows,
        *,
        route: Route,
        explain: bool = False,
        times: Sequence[float] | None = None,
        basis: Sequence[object] = (),
        on_error: OnError = "refuse",
        notices: Sequence[Notice] = (),
    ) -> Answer:
        """Score records, columns or a table.

        `basis` tells the audit trail where the values came from, and `notices` are the warnings about that source.
        """
        count = _count(rows)
        self.check_count(count)
        context: dict[str, Any] = {"route": route}
        if times:
            context["times"] = times
        if basis:
            context["basis"] = basis
        answer = partial(self._answer, caller, served, rows, explain, times, on_error, notices, context)
        values = count * (10 + len(served.model.inputs) + len(times or ()))
        if values <= MOST_VALUES_ON_THE_LOOP and not isinstance(rows, Table):
            return answer()
        return await to_thread.run_sync(answer, limiter=self._batches)

    def _answer(
        self,
        caller: Caller,
        served: Served,
        rows: Rows,
        explain: bool,
        times: Sequence[float] | None,
        on_error: OnError,
        notices: Sequence[Notice],
        context: dict[str, Any],
    ) -> Answer:
        if isinstance(rows, list):
            predictions = served.scorer.score_records(rows, explain=explain, times=times, on_error=on_error)
        elif isinstance(rows, Table):
            predictions = served.scorer.score_table(rows, explain=explain, times=times, on_error=on_error)
        else:
            predictions = served.scorer.score_columns(rows, explain=explain, times=times, on_error=on_error)
        predictions.warn(*notices)
        records = predictions.records()
        if context["route"] == "web" and isinstance(rows, list):  # values typed into the form, with nobody's id
            scoring = {"try": True}
        else:
            scoring = for_scores(predictions)
            if shadow := self.models.shadow_of(served):
                scoring |= for_shadow(shadow, rows, len(records))
        self._recorder.record_prediction(
            key_id=caller.key_id,
            model=served.label,
            inputs=predictions.inputs(),
            outputs=records,
            context=context,
            scoring=scoring,
        )
        self._metrics.count_predictions(served.label, records)
        return Answer(logs.request_id.get(), served.label, predictions, records)


def check_records(records: int, most: int) -> None:
    if records > most:
        raise TooLargeError(
            "too_many_records",
            f"The request has {records:,} records, and the limit is {most:,}. "
            "Send them in several requests, or raise PATHWISE_MAX_PREDICT_RECORDS.",
        )


def _read_file(settings: Settings, model: ScoringModel, file: Path, options: ReadOptions) -> Table:
    """Too many rows are refused here, so that a child never sends them back."""
    table = read_to_score(model, file, options, ReadLimits.of(settings))
    check_records(table.rows, settings.max_predict_records)
    return table


def _count(rows: Rows) -> int:
    if isinstance(rows, list):
        return len(rows)
    return rows.rows if isinstance(rows, Table) else max(map(len, rows.values()), default=0)


def predictions_of(request: HTTPConnection) -> PredictionService:
    predictions: PredictionService = request.app.state["predictions"]
    return predictions
