"""The OpenAPI document: FastAPI's own, with the key and the refusals that routes do not each declare."""

from functools import cache
from typing import Any

from fastapi import FastAPI

from service.access.gate import is_open
from service.problems import MEDIA_TYPE, Problem

DESCRIPTION = """
Turns a clinical table into a validated, sparse prediction model, and serves it.

To try it here, press **Authorize** and paste an API key (`pathwise key` prints one). Then:

1. **POST /datasets**: choose a file, or choose the body type `text/csv` for the breast cancer data.
2. **POST /jobs**: paste the dataset's `id` into an example.
3. **GET /jobs/{job_id}** with `wait` = 60 answers when the model is ready.
4. **POST /predict** scores a case with it.

A refusal is `application/problem+json`, with a stable `code` and a `detail` that names the cause and the cure.
"""
FIRST_TAGS = ("datasets", "jobs", "models", "predictions")
REFUSALS = {"4XX": "Refused. `detail` says why, and what to do.", "503": "The database is down, or storage is full."}


def complete_openapi(app: FastAPI) -> None:
    generate = app.openapi
    app.openapi = cache(lambda: _complete(generate()))  # type: ignore[method-assign]


def _complete(document: dict[str, Any]) -> dict[str, Any]:
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    components["schemas"]["Problem"] = Problem.model_json_schema(mode="serialization")
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    document["tags"] = [{"name": name} for name in FIRST_TAGS]
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["security"] = [] if is_open(path) else [{"key": []}]
            _declare_refusals(operation["responses"])
    return document


def _declare_refusals(responses: dict[str, Any]) -> None:
    if "HTTPValidationError" in str(responses.get("422")):
        del responses["422"]
    if "default" in responses:  # a protocol with an error shape of its own
        return
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for status, description in REFUSALS.items():
        responses.setdefault(status, {"description": description, "content": content})
