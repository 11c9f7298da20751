"""The client's calls that validate a model on other patients."""

from collections.abc import Iterator
from typing import Any

from pathwise.client.connection import Json
from pathwise.client.datasets import Data, DatasetCalls
from pathwise.client.references import Ref, id_of


class EvaluationCalls(DatasetCalls):
    def evaluate(self, model: Ref, dataset: Data, *, by: str | None = None, **options: Any) -> Json:
        """Validate a model on patients whose outcomes are known, and store the result with it.

        Args:
            model: The model.
            dataset: A dataset or a table, with the model's inputs and its outcome.
            by: A column of subgroups or sites, each of which gets metrics of its own.
            **options: `horizons`, `reweight`, `date`, `period` and `date_order`, as `Model.evaluate` takes them.

        Returns:
            The metrics by name, with an `id`, `curves` and `warnings`.

        Raises:
            NotFoundError: There is no such model or dataset.
            InvalidInputError: The data lack an input or the outcome.

        Example:
            >>> client.evaluate("wdbc", frame.tail(200))["n"]
            200
        """
        with self._stored(dataset) as stored:
            body = {"dataset_id": stored["id"], "by": by, **options}
            return self._service.call("POST", "models", id_of(model), "evaluate", body=body)

    def evaluations(self, model: Ref) -> Iterator[Json]:
        """List a model's stored evaluations.

        Args:
            model: The model.

        Returns:
            Each evaluation, newest first.

        Raises:
            NotFoundError: There is no such model.

        Example:
            >>> list(client.evaluations("nodule"))
            []
        """
        return self._service.items("models", id_of(model), "evaluations")

    def evaluation(self, model: Ref, evaluation: Ref) -> Json:
        """Fetch one stored evaluation.

        Args:
            model: The model.
            evaluation: Its dict or its id.

        Returns:
            What `evaluate` answered, without whatever tells of single patients.

        Raises:
            NotFoundError: The model has no such evaluation.

        Example:
            >>> client.evaluation("wdbc", client.evaluate("wdbc", dataset))["on_training_data"]
            True
        """
        return self._service.call("GET", "models", id_of(model), "evaluations", id_of(evaluation))

    def delete_evaluation(self, model: Ref, evaluation: Ref) -> None:
        """Remove an evaluation that was made by mistake. The audit trail keeps its leading figure.

        Args:
            model: The model.
            evaluation: Its dict or its id.

        Raises:
            NotFoundError: The model has no such evaluation.

        Example:
            >>> client.delete_evaluation("wdbc", client.evaluate("wdbc", dataset))
        """
        self._service.send("DELETE", "models", id_of(model), "evaluations", id_of(evaluation))
