"""`pathwise.Client`, which gathers the calls of the other modules."""

from typing import Self

from pathwise.client.access import AccessCalls
from pathwise.client.cds_hooks import CdsHooksCalls
from pathwise.client.connection import Connection
from pathwise.client.dicom import DicomCalls
from pathwise.client.evaluations import EvaluationCalls
from pathwise.client.fhir import FhirCalls
from pathwise.client.jobs import JobCalls
from pathwise.client.models import ModelCalls
from pathwise.client.monitoring import MonitoringCalls
from pathwise.client.scoring import ScoringCalls
from pathwise.client.versions import VersionCalls


class Client(
    JobCalls,
    EvaluationCalls,
    MonitoringCalls,
    ModelCalls,
    VersionCalls,
    ScoringCalls,
    AccessCalls,
    CdsHooksCalls,
    DicomCalls,
    FhirCalls,
):
    """A Pathwise service. Its answers are the API's JSON as dicts, which print briefly if they are long.

    - A table is a path, a file's bytes, or a pandas or Polars frame.
    - A dataset is its dict or its id, or a table, which is uploaded first.
    - A model is its dict, its id, a `Model` from `load_model`, or "name", "name:version" or "name@alias".
    - A job is its dict or its id, or the model that it made.
    - Lists are iterators, newest first, and ask the service only as they are read.

    Args:
        url: The service's address. Default: PATHWISE_URL, or else the one that `pathwise serve` uses.
        api_key: Default: PATHWISE_API_KEY, or else the key of `pathwise serve` on this machine.
        timeout: How many seconds to wait for an answer.
        project: The project that an admin works in. Default: PATHWISE_PROJECT, or else all.

    Raises:
        InvalidInputError: `url` is no address.
        UnauthenticatedError: From any call, if the key is absent or wrong.
        ForbiddenError: From any call that the key may not make.
        UnavailableError: From any call, if the service does not answer.

    Example:
        >>> with pathwise.Client() as client:
        ...     client.predict("wdbc", patient)["predictions"][0]["label"]
        'M'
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
        """Close the connections, as the end of a `with` block does.

        Example:
            >>> pathwise.Client().close()
        """
        self._service.close()
