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
from service.dependencies import open_backend
from service.problems import problem_response
from service.web.mount import add_pages


def create_app(settings: Settings | None = None) -> FastAPI:
    chosen = settings or load_settings()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with open_backend(chosen) as app.state.backend, hospital.lifespan(app):
            yield

    app = FastAPIOffline(
        title="Pathwise",
        version=version("pathwise"),
        lifespan=lifespan,
        redoc_url=None,
        # FastAPI's own OpenTelemetry records hold exception texts, which can quote a patient's values.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    for kind in (PathwiseError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _refuse)
    for middleware in reversed(hospital.MIDDLEWARE):
        app.add_middleware(middleware)
    for router in (*hospital.ROUTERS, health.router):
        app.include_router(router)
    add_pages(app)
    return app


async def _refuse(_: Request, error: Exception) -> Response:
    return problem_response(error)
