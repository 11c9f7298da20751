"""The app factory. Servers start it by its import string, `service.app:create_app`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from pathwise.errors import PathwiseError
from pathwise.settings import Settings, load_settings
from service import health, hospital
from service.datasets import routes as datasets
from service.dependencies import open_backend
from service.jobs import routes as jobs
from service.models import routes as models
from service.openapi import DESCRIPTION, DOCS_FILES, add_docs, operation_id
from service.queries import ONLY_KNOWN_OPTIONS
from service.serving.refusals import refusal_response
from service.uploads import remove_abandoned_uploads
from service.web.mount import add_pages


def create_app(settings: Settings | None = None) -> FastAPI:
    chosen = settings or load_settings()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        remove_abandoned_uploads()
        async with open_backend(chosen) as app.state.backend, hospital.lifespan(app):
            yield

    app = FastAPIOffline(
        title="Pathwise",
        version=version("pathwise"),
        description=DESCRIPTION,
        lifespan=lifespan,
        generate_unique_id_function=operation_id,
        docs_url=None,
        redoc_url=None,
        static_url=DOCS_FILES,
        # FastAPI's own OpenTelemetry records hold exception texts, which can quote a patient's values.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    for kind in (PathwiseError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _refuse)
    for middleware in reversed(hospital.MIDDLEWARE):
        app.add_middleware(middleware)
    for router in (*hospital.ROUTERS, health.router):
        app.include_router(router)
    for router in (datasets.router, jobs.router, models.router):
        app.include_router(router, dependencies=[ONLY_KNOWN_OPTIONS])
    add_pages(app)
    add_docs(app)
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    return refusal_response(request.scope["path"], error)
