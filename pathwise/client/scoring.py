"""The client's calls about single patients: their predictions, their outcomes and the audit trail."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of
from pathwise.errors import InvalidInputError
from pathwise.local.files import TableSource, is_table, opened

Records = Mapping[str, Any] | Sequence[Mapping[str, Any]]

ASKED = ("explain", "times", "on_error")  # any other option is for reading a file


class ScoringCalls:
    _service: Connection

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
        """Score patients. Every answer is audited.

        Args:
            model: The model.
            data: One record as a dict, a list of them, or a table.
            explain: Add each input's contribution to the linear predictor.
            times: For a Cox model: the times by which to give the risk.
            on_error: "report" answers a bad row with an `error` in its place, and scores the others.
            **reading: Overrides what is detected in a table, as in `upload`.

        Returns:
            The `model` that answered, and the `predictions`, each with its own `warnings`.

        Raises:
            NotFoundError: There is no such model, or it is retired.
            InvalidInputError: An input is absent or cannot be read.
            TooLargeError: There are too many records for one request.

        Example:
            >>> len(client.predict("wdbc", frame)["predictions"])
            569
        """
        options = {"explain": explain, "times": times, "on_error": on_error, **reading}
        with _request(model, data, options) as request:
            return self._service.call("POST", "predict", **request)

    def predict_csv(self, model: Ref, table: Records | TableSource, **options: Any) -> bytes:
        """Score patients into a file that is safe to open in a spreadsheet.

        Args:
            model: The model.
            table: A table, or records.
            **options: As in `predict`.

        Returns:
            The CSV.

        Raises:
            NotFoundError: There is no such model, or it is retired.
            InvalidInputError: An input is absent or cannot be read.

        Example:
            >>> client.predict_csv("wdbc", "later.csv")
            b'id,probability,label,linear_predictor,warnings,model,model_id...'
        """
        with _request(model, table, options) as request:
            return self._service.send("POST", "predict", headers={"Accept": "text/csv"}, **request).content

    def send_outcomes(self, model: Ref, data: Records | TableSource, *, withdraw: bool = False, **reading: Any) -> Json:
        """Say what happened to patients who were scored.

        Args:
            model: The model that scored them.
            data: One or more of `{"id", "outcome", "time"}`, or a table.
            withdraw: Take back the outcomes that these patients have.
            **reading: As in `upload`, and a table's `id_column`, `outcome_column` and `time_column`.

        Returns:
            How many were `matched` with a score, and which were not.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: An outcome is none that the model knows.

        Example:
            >>> _ = client.predict("wdbc", patient | {"id": "p7"})
            >>> client.send_outcomes("wdbc", {"id": "p7", "outcome": "M"})["matched"]
            1
        """
        if is_table(data):
            with opened(data) as file:
                query = {"model": id_of(model), "withdraw": withdraw, **reading}
                return self._service.call("POST", "outcomes", query=query, files={"file": file})
        body = {"model": id_of(model), "outcomes": _as_records(data, reading), "withdraw": withdraw}
        return self._service.call("POST", "outcomes", body=body)

    def erase(self, record_id: str | int, *, model: str | None = None) -> Json:
        """Erase one patient from the audit trail, the scores and the outcomes.

        Args:
            record_id: The `id` under which the patient was scored.
            model: Only under this name. Default: every model.

        Returns:
            How many `events` and `scores` held the patient.

        Raises:
            ForbiddenError: The key is no admin's.

        Example:
            >>> _ = client.predict("wdbc", patient | {"id": "p8"})
            >>> client.erase("p8")["events"]
            1
        """
        return self._service.call("POST", "erasures", body={"id": record_id, "model": model})

    def audit(self, **filters: Any) -> Iterator[Json]:
        """Read the audit trail.

        Args:
            **filters: Such as `action`, `model`, `key_id`, `since` and `until`.

        Returns:
            Each event, newest first.

        Raises:
            ForbiddenError: The key is no admin's.

        Example:
            >>> next(client.audit(action="model.fitted"))["action"]
            'model.fitted'
        """
        return self._service.items("audit", **filters)


@contextmanager
def _request(model: Ref, data: Any, options: Mapping[str, Any]) -> Iterator[Json]:
    asked: Json = {"model": id_of(model)} | {name: options[name] for name in ASKED if options.get(name) is not None}
    if hasattr(asked.get("times"), "__iter__"):
        asked["times"] = list(options["times"])
    reading = {name: value for name, value in options.items() if name not in ASKED}
    if is_table(data):
        with opened(data) as file:
            yield {"query": asked | reading, "files": {"file": file}}
    else:
        yield {"body": {**asked, "records": _as_records(data, reading)}}


def _as_records(data: Any, reading: Mapping[str, Any]) -> Sequence[Mapping[str, Any]]:
    if reading:
        raise InvalidInputError("invalid_request", f"{', '.join(reading)}: only a file has options for reading.")
    return [data] if isinstance(data, Mapping) else list(data)
