"""`pathwise.Client`."""

import time as clock
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from typing import Any, Self

from pathwise.client.access import AccessCalls
from pathwise.client.cds_hooks import CdsHooksCalls
from pathwise.client.connection import Connection, Json
from pathwise.client.dicom import DicomCalls
from pathwise.client.fhir import FhirCalls
from pathwise.client.references import Ref
from pathwise.client.references import id_of as _id
from pathwise.errors import InvalidInputError, PathwiseError, TooLargeError, TooManyError, UnavailableError
from pathwise.local.files import TableSource, opened
from pathwise.local.progress import progress_bar

Records = Mapping[str, Any] | Sequence[Mapping[str, Any]]

POLL_SECONDS = 0.25
# A job outlives a restart of the API or the database, so waiting for it does too.
OUTAGE_SECONDS = 30


class JobError(PathwiseError):
    """A job failed or was cancelled."""


class Client(AccessCalls, CdsHooksCalls, DicomCalls, FhirCalls):
    """A Pathwise service, by default the one at PATHWISE_URL with the key in PATHWISE_API_KEY.

    Answers are the API's JSON as dicts, and refusals are raised as subclasses of `PathwiseError`. A table is a path,
    a file's bytes, or a pandas or Polars frame. Lists are iterators, newest first. With `project`, or PATHWISE_PROJECT,
    an admin works in that project alone.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, timeout: float = 600, project: str | None = None
    ) -> None:
        self._service = Connection(url, api_key, timeout, project)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._service.close()

    def upload(
        self, table: TableSource, *, name: str | None = None, features: TableSource | None = None, **reading: Any
    ) -> Json:
        """Make a dataset. `features` orders its features, and `reading` overrides what is detected, as `sheet` does."""
        with ExitStack() as stack:
            tables = {"file": table, "features": features}
            files = {part: stack.enter_context(opened(each)) for part, each in tables.items() if each is not None}
            fields = {"name": name} if name else None
            return self._service.call("POST", "datasets", query=reading, files=files, data=fields)

    def datasets(self) -> Iterator[Json]:
        return self._service.items("datasets")

    def dataset(self, dataset: Ref) -> Json:
        return self._service.call("GET", "datasets", _id(dataset))

    def delete_dataset(self, dataset: Ref) -> None:
        self._service.send("DELETE", "datasets", _id(dataset))

    def summary(
        self, dataset: Ref, *, by: str | None = None, limit: int | None = None, cursor: str | None = None
    ) -> Json:
        """With `limit`, one page of the columns. Its `next` is the `cursor` of the page after it."""
        query = {"by": by, "limit": limit, "cursor": cursor}
        return self._service.call("GET", "datasets", _id(dataset), "summary", query=query)

    def correlations(self, dataset: Ref, *, threshold: float | None = None) -> Json:
        return self._service.call("GET", "datasets", _id(dataset), "correlations", query={"threshold": threshold})

    def join(
        self,
        dataset: Ref,
        other: Ref,
        *,
        on: str,
        other_on: str | None = None,
        how: str = "inner",
        name: str | None = None,
    ) -> Json:
        body = {"dataset_id": _id(other), "on": on, "other_on": other_on or on, "how": how, "name": name}
        return self._service.call("POST", "datasets", _id(dataset), "join", body=body)

    def derive(self, dataset: Ref, steps: Sequence[Mapping[str, Any]], *, name: str | None = None) -> Json:
        """Make a new dataset by steps such as `{"keep": {"column": "age", "min": 18}}`."""
        return self._service.call("POST", "datasets", _id(dataset), "derive", body={"steps": steps, "name": name})

    def attach_features(self, dataset: Ref, features: TableSource, *, name: str | None = None) -> Json:
        """Make a new dataset whose features are ordered by a table of feature, group and position."""
        with opened(features) as file:
            path = "datasets", _id(dataset), "features"
            return self._service.call("POST", *path, query={"name": name}, files={"file": file})

    def sample_size(self, family: str, parameters: int, **expected: float | None) -> Json:
        """The least rows for a new model. `expected` holds `r2` or `auc`, and the family's fields."""
        return self._service.call("POST", "sample-size", body={"family": family, "parameters": parameters, **expected})

    def fit(self, data: TableSource | Json, outcome: str | Json, *, progress: bool = True, **spec: Any) -> Json:
        """Submit a job as `submit` does, wait for it, and return its model. An interrupt cancels the job."""
        return self.wait(self.submit(data, outcome, **spec), progress=progress, cancel_on_interrupt=True)

    def submit(
        self,
        data: TableSource | Json,
        /,
        outcome: str | Json,
        *,
        positive: Any = None,
        negative: Any = None,
        time: str | None = None,
        **spec: Any,
    ) -> Json:
        """Start a job on a dataset, or on a table, which is uploaded first. `spec` holds the job's other fields."""
        outcome = {"column": outcome} if isinstance(outcome, str) else dict(outcome)
        given = {"positive": positive, "negative": negative, "time": time}
        outcome |= {field: value for field, value in given.items() if value is not None}
        if isinstance(data, dict):
            return self._service.call("POST", "jobs", body={**spec, "dataset_id": _id(data), "outcome": outcome})
        dataset = self.upload(data, name=spec.get("name"))
        with deleted_if_refused(self, dataset):
            return self.submit(dataset, outcome, **spec)

    def define(self, name: str, **definition: Any) -> Json:
        """Add a published model from its `source`, `family`, `outcome`, `inputs`, `coefficients` and other fields."""
        return self._service.call("POST", "models", "define", body={"name": name, **definition})

    def update(
        self, model: Ref, data: TableSource | Json, method: str = "closed_test", *, progress: bool = True, **spec: Any
    ) -> Json:
        """Adapt a model to a dataset or a table, as `fit` would, and return the new version, which has no alias."""
        update = {"model": _id(model), "method": method}
        return self.fit(data, spec.pop("outcome", {}), progress=progress, update=update, **spec)

    def wait(self, job: Ref, *, progress: bool = True, cancel_on_interrupt: bool = False) -> Json:
        """Wait for a job to end, and return its model or raise `JobError`."""
        try:
            with progress_bar(wanted=progress) as show:
                for state in self._watch(_id(job)):
                    stage = state["stage"] if state["status"] == "running" else state["status"]
                    show(state["name"], state["progress"], stage or "")
        except KeyboardInterrupt:
            if cancel_on_interrupt:
                with suppress(PathwiseError):
                    self.cancel(job)
            raise
        if state["status"] == "cancelled":
            raise JobError("job_cancelled", f"Job {state['id']} was cancelled.")
        if state["status"] == "failed":
            raise JobError(state["error"]["code"], state["error"]["detail"], state["error"].get("columns", ()))
        return self.model(state["model_id"])

    def _watch(self, job: str) -> Iterator[Json]:
        heard = None
        while True:
            try:
                state = self._service.call("GET", "jobs", job, query={"wait": POLL_SECONDS})
            except UnavailableError:
                if heard is None or clock.monotonic() - heard > OUTAGE_SECONDS:
                    raise
                clock.sleep(POLL_SECONDS)
                continue
            heard = clock.monotonic()
            yield state
            if state["status"] not in ("queued", "running"):
                return

    def jobs(self, *, status: str | None = None) -> Iterator[Json]:
        return self._service.items("jobs", status=status)

    def job(self, job: Ref) -> Json:
        return self._service.call("GET", "jobs", _id(job))

    def cancel(self, job: Ref) -> Json:
        return self._service.call("POST", "jobs", _id(job), "cancel")

    def delete_job(self, job: Ref) -> None:
        """Delete an ended job with its patients' held-out predictions. Its model stays."""
        self._service.send("DELETE", "jobs", _id(job))

    def path(
        self,
        job: Ref,
        *,
        top: int | None = None,
        copy: int | None = None,
        limit: int | None = None,
        cursor: str | None = None,
    ) -> Json:
        query = {"top": top, "copy": copy, "limit": limit, "cursor": cursor}
        return self._service.call("GET", "jobs", _id(job), "path", query=query)

    def cv(self, job: Ref, *, copy: int | None = None, limit: int | None = None, cursor: str | None = None) -> Json:
        return self._service.call("GET", "jobs", _id(job), "cv", query={"copy": copy, "limit": limit, "cursor": cursor})

    def models(self, *, name: str | None = None, retired: bool = False) -> Iterator[Json]:
        return self._service.items("models", name=name, retired=retired or None)

    def model(self, model: Ref) -> Json:
        return self._service.call("GET", "models", _id(model))

    def promote(self, name: str, version: int, *, alias: str = "production", replaces: int | None = None) -> Json:
        """The answer lists the `changes`. With `replaces`, it is refused unless that version has the alias now."""
        body = {"version": version} | ({} if replaces is None else {"replaces": replaces})
        return self._service.call("PUT", "models", name, "aliases", alias, body=body)

    def preview_promotion(self, name: str, version: int, *, alias: str = "production") -> Json:
        """What `promote` would answer."""
        return self._service.call("GET", "models", name, "aliases", alias, "changes", query={"version": version})

    def remove_alias(self, name: str, alias: str) -> None:
        self._service.send("DELETE", "models", name, "aliases", alias)

    def retire(self, model: Ref) -> None:
        """Withdraw a version that has no alias, for good. Asking for it raises `GoneError` from then on."""
        self._service.send("DELETE", "models", _id(model))

    def evaluate(self, model: Ref, dataset: Ref, *, by: str | None = None, **options: Any) -> Json:
        """The result is stored with the model. `options` are further fields, such as `horizons` and `date`."""
        body = {"dataset_id": _id(dataset), "by": by, **options}
        return self._service.call("POST", "models", _id(model), "evaluate", body=body)

    def evaluations(self, model: Ref) -> Iterator[Json]:
        return self._service.items("models", _id(model), "evaluations")

    def evaluation(self, model: Ref, evaluation: Ref) -> Json:
        return self._service.call("GET", "models", _id(model), "evaluations", _id(evaluation))

    def delete_evaluation(self, model: Ref, evaluation: Ref) -> None:
        self._service.send("DELETE", "models", _id(model), "evaluations", _id(evaluation))

    def statements(self, model: Ref, /, **changes: str) -> Json:
        """What the author has stated for the report, after storing any `changes`. An empty one is withdrawn."""
        return self._service.call(
            "PATCH" if changes else "GET", "models", _id(model), "statements", body=changes or None
        )

    def monitoring(self, model: Ref, *, period: str | None = None) -> Json:
        """A version's performance on the patients that it scored, the shift in their inputs, and its alarm."""
        return self._service.call("GET", "models", _id(model), "monitoring", query={"period": period})

    def set_monitoring(
        self, model: Ref, *, follow_up_days: float | None = None, since: date | str | None = None
    ) -> Json:
        """The days within which an outcome comes, and the first day to monitor. What is left out is cleared."""
        body = {"follow_up_days": follow_up_days, "since": since and str(since)}
        return self._service.call("PUT", "models", _id(model), "monitoring", body=body)

    def closed_test(self, model: Ref, dataset: Ref | None = None) -> Json:
        """Start the job that updates a version, on a dataset or else on its monitored patients."""
        body = {"dataset_id": None if dataset is None else _id(dataset)}
        return self._service.call("POST", "models", _id(model), "monitoring", "closed-test", body=body)

    def compare(self, *models: Ref) -> Json:
        return self._service.call("GET", "compare", query={"models": ",".join(map(_id, models))})

    def report(self, model: Ref, **statements: str | None) -> str:
        """One self-contained HTML page. `statements`, such as `intended_use`, replace the stored ones in this copy."""
        return self._service.send("GET", "models", _id(model), "report", query=statements).text

    def plot(self, model: Ref, kind: str, *, time: float | None = None, evaluation: Ref | None = None) -> str:
        """One figure as SVG, such as `roc`, `effects` or `nomogram`: the model's, or a stored evaluation's."""
        owner = ("models", _id(model), *(() if evaluation is None else ("evaluations", _id(evaluation))))
        return self._service.send("GET", *owner, "plots", f"{kind}.svg", query={"time": time}).text

    def points(self, model: Ref, *, time: float | None = None) -> Json:
        """The model as a table of whole points, the prediction for each total, and what the rounding costs."""
        return self._service.call("GET", "models", _id(model), "points", query={"time": time})

    def export_model(self, model: Ref, *, sharing: bool = False) -> Json:
        """The exact export holds patients' values. The one for `sharing` leaves them out or rounds them."""
        return self._service.call("GET", "models", _id(model), "export", query={"sharing": sharing or None})

    def import_model(self, exported: Json, *, name: str | None = None) -> Json:
        return self._service.call("POST", "models", "import", body=exported, query={"name": name})

    def predict(
        self,
        model: Ref,
        data: Records | TableSource,
        *,
        explain: bool = False,
        times: Sequence[float] | None = None,
        on_error: str | None = None,
        **reading: Any,
    ) -> Json:
        """Score one record, a list of records, or a table, which `reading` applies to as in `upload`.

        With `on_error="report"`, a bad row is answered in its place with an `error`, and the others are scored.
        """
        asked = {"model": _id(model), "explain": explain, "times": None if times is None else list(times)}
        asked |= {"on_error": on_error} if on_error else {}
        if not isinstance(data, Mapping | Sequence) or isinstance(data, str | bytes):
            with opened(data) as file:
                return self._service.call("POST", "predict", query=asked | reading, files={"file": file})
        return self._service.call("POST", "predict", body={**asked, "records": _as_records(data, reading)})

    def predict_csv(self, model: Ref, table: TableSource, **options: Any) -> bytes:
        """Score a table, with the options of `predict`, into a CSV file that is safe to open in a spreadsheet."""
        with opened(table) as file:
            query, headers = {"model": _id(model), **options}, {"Accept": "text/csv"}
            return self._service.send("POST", "predict", query=query, files={"file": file}, headers=headers).content

    def send_outcomes(self, model: Ref, data: Records | TableSource, *, withdraw: bool = False, **reading: Any) -> Json:
        """Say what happened to scored patients: one or more of `{"id", "outcome", "time"}`, or a table.

        `reading` is as in `upload`, and can name the `id_column`, the `outcome_column` and the `time_column`.
        With `withdraw`, the outcomes that these patients have are taken back.
        """
        if not isinstance(data, Mapping | Sequence) or isinstance(data, str | bytes):
            with opened(data) as file:
                query = {"model": _id(model), "withdraw": withdraw, **reading}
                return self._service.call("POST", "outcomes", query=query, files={"file": file})
        body = {"model": _id(model), "outcomes": _as_records(data, reading), "withdraw": withdraw}
        return self._service.call("POST", "outcomes", body=body)

    def erase(self, record_id: str | int, *, model: str | None = None) -> Json:
        """Erase one patient from the audit trail, the scores and the outcomes, of every model or of this name."""
        return self._service.call("POST", "erasures", body={"id": record_id, "model": model})

    def audit(self, **filters: Any) -> Iterator[Json]:
        return self._service.items("audit", **filters)


@contextmanager
def deleted_if_refused(client: Client, dataset: Json) -> Iterator[None]:
    """Delete a dataset that was uploaded for a job if the job is refused, since the caller never learns its id."""
    try:
        yield
    except (InvalidInputError, TooLargeError, TooManyError):  # after an outage or a fault, the job may exist
        with suppress(PathwiseError):
            client.delete_dataset(dataset)
        raise


def _as_records(data: Records, reading: Mapping[str, Any]) -> Sequence[Mapping[str, Any]]:
    if reading:
        raise InvalidInputError("invalid_request", f"{', '.join(reading)}: only a file has options for reading.")
    return [data] if isinstance(data, Mapping) else data
