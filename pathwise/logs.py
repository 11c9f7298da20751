"""Logs as one JSON object a line on standard error, each with the id of the request that caused it.

The text of an exception can quote a patient's value or a password, so only its type and its frames are logged.
"""

import logging
import sys
import traceback
import warnings
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson
import structlog
from structlog.typing import EventDict

from pathwise.errors import PathwiseError

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

# Below WARNING these libraries log URLs, SQL parameters or pieces of bodies.
VERBOSE_LIBRARIES = ("httpx", "httpcore", "python_multipart", "sqlalchemy", "psycopg", "uvicorn.access")


def configure_logging(level: str = "info") -> None:
    """Send Pathwise's own logs, its libraries' and Python's warnings through the same formatting."""
    threshold = logging.getLevelNamesMapping()[level.upper()]
    structlog.configure(
        processors=[_render],
        wrapper_class=structlog.make_filtering_bound_logger(threshold),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_LibraryFormatter())
    logging.basicConfig(level=threshold, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in VERBOSE_LIBRARIES:
        logging.getLogger(name).setLevel(max(threshold, logging.WARNING))
    # pydicom quotes any value that it finds odd, a patient's name too, both in its log and in a warning.
    logging.getLogger("pydicom").disabled = True
    warnings.filterwarnings("ignore", module=r"pydicom|pathwise\.tables\.formats\.dicom")


def _render(_logger: object, level: str, fields: EventDict) -> str:
    line: dict[str, Any] = {"time": datetime.now(UTC), "level": "error" if level == "exception" else level}
    if error := _exception_in(fields.pop("exc_info", None)):
        fields["exception"] = _describe(error)
    if current := request_id.get():
        line["request_id"] = current
    return orjson.dumps({**line, **fields}, default=lambda value: str(_without_text(value))).decode()


def _exception_in(exc_info: object) -> BaseException | None:
    if exc_info is True:
        return sys.exception()
    error = exc_info[1] if isinstance(exc_info, tuple) else exc_info
    return error if isinstance(error, BaseException) else None


def _describe(error: BaseException) -> list[dict[str, Any]]:
    """The exception and then its causes, each with the places that it passed through."""
    chain: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in chain:
        chain.append(cause)
        cause = cause.__cause__ or cause.__context__
    return [
        {
            "type": _without_text(link),
            "frames": [
                f"{frame.f_code.co_filename}:{line} in {frame.f_code.co_name}"
                for frame, line in traceback.walk_tb(link.__traceback__)
            ],
        }
        for link in chain
    ]


def _without_text(value: object) -> object:
    if isinstance(value, PathwiseError):
        return f"{type(value).__name__}: {value.code}"
    if isinstance(value, OSError) and value.strerror:  # the system's own words, such as "Address already in use"
        return f"{type(value).__name__}: {value.strerror}"
    return type(value).__name__ if isinstance(value, BaseException) else value


class _LibraryFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        record.msg = _without_text(record.msg)
        if isinstance(record.args, tuple):
            record.args = tuple(map(_without_text, record.args))
        elif record.args:
            record.args = {name: _without_text(value) for name, value in record.args.items()}
        fields = {"event": record.getMessage(), "logger": record.name, "exc_info": record.exc_info}
        return _render(None, record.levelname.lower(), fields)
