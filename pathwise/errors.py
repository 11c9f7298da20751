"""What Pathwise refuses and what it warns of.

Both kinds of message name the cause and the cure. They may name columns and row numbers, never a cell's value.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

from pathwise.severities import CODES, Severity, severity_of


class PathwiseError(Exception):
    """A refusal. Every error that Pathwise raises is one of these.

    Args:
        code: What went wrong, in a word that stays the same across releases.
        detail: The cause and the cure. It holds no patient's value, so it is safe to show and to log.
        columns: The columns concerned, if any.

    Example:
        >>> try:
        ...     pathwise.fit("wdbc.csv", "diagnosis")
        ... except pathwise.PathwiseError as error:
        ...     print(error.code, error.columns)
        positive_class_required ['diagnosis']
    """

    def __init__(self, code: str, detail: str, columns: Sequence[str] = ()) -> None:
        super().__init__(code, detail, columns)
        self.code = code
        self.detail = detail
        self.columns = list(columns)

    def __str__(self) -> str:
        return self.detail


class InvalidInputError(PathwiseError, ValueError):
    """The data or the request cannot be used as it is. It is a `ValueError` too.

    Example:
        >>> try:
        ...     model.predict({"radius_worst": 25.4})
        ... except pathwise.InvalidInputError as error:
        ...     print(error.code)
        missing_feature
    """


class NotFoundError(PathwiseError):
    """Nothing has that id or name.

    Example:
        >>> try:
        ...     model.plot("kaplan_meier")
        ... except pathwise.NotFoundError as error:
        ...     print(error.code)
        no_such_figure
    """


class GoneError(NotFoundError):
    """It was there, and has been withdrawn for good.

    Example:
        >>> client.retire(client.import_model(model, name="old"))
        >>> try:
        ...     client.predict("old:1", patient)
        ... except pathwise.GoneError as error:
        ...     print(error.code)
        model_retired
    """


class ConflictError(PathwiseError):
    """The request clashes with what is stored.

    Example:
        >>> try:
        ...     client.retire("wdbc@production")
        ... except pathwise.ConflictError as error:
        ...     print(error.code)
        model_...
    """


class UnauthenticatedError(PathwiseError):
    """No valid key came with the request.

    Example:
        >>> try:
        ...     pathwise.Client(api_key="wrong").model("wdbc")
        ... except pathwise.UnauthenticatedError as error:
        ...     print(error.code)
        unauthenticated
    """


class ForbiddenError(PathwiseError):
    """The key may not do this.

    Example:
        >>> ward = pathwise.Client(api_key=client.create_key("ward", role="predict")["key"])
        >>> try:
        ...     ward.export_model("wdbc")
        ... except pathwise.ForbiddenError as error:
        ...     print(error.code)
        forbidden
    """


class PreconditionError(PathwiseError):
    """The caller has not sent the data that it was asked to bring along.

    Example:
        >>> try:
        ...     client.call_service("nodule-risk", "p1", prefetch={})
        ... except pathwise.PreconditionError as error:
        ...     print(error.code)
        prefetch_incomplete
    """


class TooLargeError(PathwiseError):
    """The input is past a limit on size. The message names the setting that raises it.

    Example:
        >>> try:
        ...     client.predict("nodule", [{"size": 14}] * 200_000)
        ... except pathwise.TooLargeError as error:
        ...     print(error.code)
        too_many_records
    """


class TooManyError(PathwiseError):
    """The caller is past a limit on rate or backlog, and may try again later.

    Example:
        >>> try:
        ...     job = client.submit(dataset, "diagnosis", positive="M", name="queued", penalty={"lambda": 0.1})
        ... except pathwise.TooManyError:
        ...     print("The queue is full.")
    """


class UnavailableError(PathwiseError):
    """Something that Pathwise depends on is down or full. It is worth trying again.

    Example:
        >>> try:
        ...     scored = client.predict("wdbc", patient)
        ... except pathwise.UnavailableError:
        ...     print("There is no prediction for now.")
    """


class JobError(PathwiseError):
    """A service's job failed or was cancelled.

    Example:
        >>> job = client.submit(dataset, "diagnosis", positive="M", validation={"bootstraps": 2000})
        >>> try:
        ...     client.wait(client.cancel(job))
        ... except pathwise.JobError as error:
        ...     print(error.code)
        job_cancelled
    """


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a dataset, a model or a prediction."""

    code: str
    message: str
    columns: tuple[str, ...] = ()
    # Unless it is given, as it never was by 0.1.0, it is the code's.
    severity: Severity = field(default_factory=lambda: cast(Severity, None))

    def __post_init__(self) -> None:
        object.__setattr__(self, "severity", self.severity or severity_of(self.code))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["code"], stored["message"], tuple(stored["columns"]), cast(Severity, stored.get("severity")))

    def as_json(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "columns": list(self.columns), "severity": self.severity}


def ranked(warnings: Iterable[Notice | Mapping[str, Any]]) -> list[Notice]:
    """The serious ones first and the notes last, and otherwise in their order."""
    notices = (each if isinstance(each, Notice) else Notice.from_json(each) for each in warnings)
    return sorted(notices, key=lambda notice: list(CODES).index(notice.severity))


def listed(items: Iterable[object], most: int = 8) -> str:
    """Name the first few items, so that a message about 20,000 columns stays readable."""
    names = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
