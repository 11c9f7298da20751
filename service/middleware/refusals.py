"""A refusal in the shape that the caller's protocol expects."""

import orjson
from fastapi import Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from pathwise.errors import PathwiseError
from service.fhir.outcomes import FHIR_JSON, operation_outcome
from service.http.problems import HEADERS, problem_response, refusal_of

# Any other exception may be a failure of ours, which the access log reports.
REFUSALS = (PathwiseError, RequestValidationError, HTTPException, ClientDisconnect)


def refusal_response(path: str, error: Exception) -> Response:
    status, refusal = refusal_of(error)
    match path.split("/", 2)[1:2]:
        case ["fhir"]:
            return Response(orjson.dumps(operation_outcome(status, refusal)), status, HEADERS.get(status), FHIR_JSON)
        case ["v2"]:
            body = {"error": f"{refusal.code}: {refusal.detail}"}
            status = 400 if status == 422 else status  # the protocol's status for a bad request
            return Response(orjson.dumps(body), status, HEADERS.get(status), "application/json")
        case _:
            return problem_response(error)
