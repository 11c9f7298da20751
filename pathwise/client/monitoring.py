"""The client's calls that watch a served model."""

from datetime import date

from pathwise.client.connection import Json
from pathwise.client.datasets import Data, DatasetCalls
from pathwise.client.references import Ref, id_of


class MonitoringCalls(DatasetCalls):
    def monitoring(self, model: Ref, *, period: str | None = None) -> Json:
        """See how a version does on the patients that it has scored.

        Args:
            model: The version.
            period: "day", "week", "month", "quarter" or "year". Default: one that suits the scores.

        Returns:
            Its performance in each of the `periods`, the shift in the `inputs`, and the alarm in `cusum`.

        Raises:
            NotFoundError: There is no such model.

        Example:
            >>> "periods" in client.monitoring("wdbc", period="month")
            True
        """
        return self._service.call("GET", "models", id_of(model), "monitoring", query={"period": period})

    def set_monitoring(
        self, model: Ref, *, follow_up_days: float | None = None, since: date | str | None = None
    ) -> Json:
        """Say which patients a version is monitored on. What is left out is cleared.

        Args:
            model: The version.
            follow_up_days: The days within which an outcome comes.
            since: The first day to monitor.

        Returns:
            The settings.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: `since` is no date, or the days are not above 0.

        Example:
            >>> client.set_monitoring("nodule", follow_up_days=30)["follow_up_days"]
            30.0
        """
        body = {"follow_up_days": follow_up_days, "since": since and str(since)}
        return self._service.call("PUT", "models", id_of(model), "monitoring", body=body)

    def closed_test(self, model: Ref, dataset: Data | None = None) -> Json:
        """Start the job that updates a version, as after an alarm.

        Args:
            model: The version.
            dataset: A dataset or a table. Default: its monitored patients.

        Returns:
            The job, for `wait`.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: The patients lack an input, or have too few outcomes.

        Example:
            >>> client.wait(client.closed_test("wdbc", "later.csv"))["method"]
            'updated'
        """
        route = "models", id_of(model), "monitoring", "closed-test"
        if dataset is None:
            return self._service.call("POST", *route, body={"dataset_id": None})
        with self._stored(dataset) as stored:
            return self._service.call("POST", *route, body={"dataset_id": stored["id"]})
