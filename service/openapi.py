"""The docs page, and the OpenAPI document: FastAPI's own, plus the key and the refusals that all routes share."""

from functools import cache
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.routing import APIRoute

from service.http.answers import json_answer
from service.http.generators import for_generators
from service.http.paths import link
from service.http.problems import MEDIA_TYPE, Problem
from service.middleware.authentication import is_open

DESCRIPTION = """
Turns a clinical table into a validated, sparse prediction model, and serves it.

To try it here, press **Authorize** and paste an API key (`pathwise key` prints one). Then:

1. **POST /datasets**: choose a file, or choose the body type `text/csv` for the breast cancer data.
2. **POST /jobs**: paste the dataset's `id` into an example.
3. **GET /jobs/{job_id}** with `wait` = 60 answers when the model is ready.
4. **POST /predict** scores a case with it.

A refusal is `application/problem+json`, with a stable `code` and a `detail` that names the cause and the cure.
"""
DOCS_FILES = "/static-offline-docs"
FIRST_TAGS = ("datasets", "jobs", "models", "predictions")
REFUSALS = {"4XX": "Refused. `detail` says why, and what to do.", "503": "The database is down, or storage is full."}
BAD_REQUEST = "Malformed. The HTTP server itself refuses what it cannot parse, such as a URL over 64 KB, in plain text."


def operation_id(route: APIRoute) -> str:
    """Generated clients name their methods by this."""
    return f"{route.name}_version" if "{version}" in route.path else route.name


def add_docs(app: FastAPI) -> None:
    app.add_route("/docs", _docs_page, include_in_schema=False)
    generate = app.openapi
    app.openapi = cache(lambda: _complete(generate()))  # type: ignore[method-assign]
    portable = cache(lambda: for_generators(app.openapi()))

    def document(request: Request) -> Response:
        """The docs page asks for every media type, since its examples are CSV."""
        content = app.openapi() if request.query_params.get("media_types") == "all" else portable()
        root = link(request, "")
        return json_answer(content | {"servers": [{"url": root}]} if root else content)

    app.router.routes[:] = [route for route in app.routes if getattr(route, "path", None) != app.openapi_url]
    app.add_route("/openapi.json", document, include_in_schema=False)


async def _docs_page(request: Request) -> Response:
    root = link(request, "")
    return get_swagger_ui_html(
        title="Pathwise API",
        openapi_url=f"{root}/openapi.json?media_types=all",
        swagger_js_url=f"{root}{DOCS_FILES}/swagger-ui-bundle.js",
        swagger_css_url=f"{root}{DOCS_FILES}/swagger-ui.css",
        swagger_favicon_url=f"{root}{DOCS_FILES}/favicon.png",
        # The validator is a service on the internet.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True, "defaultModelsExpandDepth": 0},
    )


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
        content = responses["default"]["content"]
    else:
        content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
        for status, description in REFUSALS.items():
            responses.setdefault(status, {"description": description, "content": content})
    responses["400"] = {"description": BAD_REQUEST, "content": content | {"text/plain": {"schema": {"type": "string"}}}}
