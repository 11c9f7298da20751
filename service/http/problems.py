"""Every failure as `application/problem+json` (RFC 9457), in words that repeat no value from the request."""

import errno
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import orjson
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from pathwise import errors
from pathwise.errors import InvalidInputError, PathwiseError, UnavailableError

MEDIA_TYPE = "application/problem+json"
MOST_FAULTS_NAMED = 5
LONGEST_FIELD_NAME = 200
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

STATUSES: dict[type[PathwiseError], int] = {
    errors.UnauthenticatedError: 401,
    errors.ForbiddenError: 403,
    errors.GoneError: 410,  # before its parent
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.PreconditionError: 412,
    errors.TooLargeError: 413,
    errors.TooManyError: 429,
    errors.UnavailableError: 503,
}
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "5"}}
ROUTING_REFUSALS = {
    404: PathwiseError("not_found", "No route has this path. The routes are listed at /docs."),
    405: PathwiseError("method_not_allowed", "This path does not take that method. The routes are listed at /docs."),
}


class Problem(BaseModel):
    """A refusal or a failure."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="Stable, for programs to act on.", examples=["positive_class_required"])
    detail: str = Field(description="The cause and the cure, for people.")
    columns: list[str] = Field(description="The columns concerned, if any.")


def problem_response(error: Exception, **extensions: Any) -> Response:
    status, refusal = refusal_of(error)
    problem = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        code=refusal.code,
        detail=refusal.detail,
        columns=refusal.columns,
    )
    headers = error.headers if isinstance(error, HTTPException) and error.headers else HEADERS.get(status)
    return Response(orjson.dumps(problem.model_dump() | extensions), status, headers, MEDIA_TYPE)


def refusal_of(error: Exception) -> tuple[int, PathwiseError]:
    """The status for an exception, and what may be said of it. Texts from libraries can hold data, so none is used."""
    if isinstance(error, PathwiseError):
        return next((status for kind, status in STATUSES.items() if isinstance(error, kind)), 422), error
    if isinstance(error, RequestValidationError):
        return 422, _invalid([{**fault, "loc": fault["loc"][1:] or fault["loc"]} for fault in error.errors()])
    if isinstance(error, ValidationError):
        return 422, _invalid(error.errors(include_url=False, include_input=False))
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return error.status_code, ROUTING_REFUSALS.get(error.status_code, PathwiseError(code, error.detail))
    if isinstance(error, ClientDisconnect):
        return 400, PathwiseError("incomplete_body", "The connection closed before the body ended. Send it again.")
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return 503, UnavailableError("storage_full", "The disk is full, so nothing was stored. Free some space.")
    if isinstance(error, MemoryError):
        return 503, UnavailableError("out_of_memory", "The server ran out of memory. Try later, or with less data.")
    return 500, PathwiseError("internal_error", "Pathwise failed. Its log has the cause, under this request's id.")


def _invalid(faults: Sequence[Mapping[str, Any]]) -> PathwiseError:
    for fault in faults:
        if isinstance(cause := fault.get("ctx", {}).get("error"), PathwiseError):
            return cause
    sentences = [_sentence(fault) for fault in faults[:MOST_FAULTS_NAMED]]
    if len(faults) > MOST_FAULTS_NAMED:
        sentences.append(f"There are {len(faults) - MOST_FAULTS_NAMED} more faults.")
    return InvalidInputError("invalid_request", " ".join(sentences))


def _sentence(fault: Mapping[str, Any]) -> str:
    field = ".".join(map(str, fault["loc"]))[:LONGEST_FIELD_NAME] or "body"
    match fault["type"]:
        case "missing":
            return f"`{field}` is required."
        case "extra_forbidden" | "unexpected_keyword_argument":
            return f"`{field}` is not a known option: remove it, or check its spelling against /docs."
        case "union_tag_invalid":  # pydantic's own message quotes the input
            return f"`{field}` should be one of {fault['ctx']['expected_tags']}."
        case _:
            return f"`{field}`: {fault['msg'].removeprefix('Value error, ').rstrip('.')}."
