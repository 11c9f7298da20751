"""The app factory. Servers start it by its import string, `service.app:create_app`."""

from functools import partial
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline

from pathwise.settings import Settings, load_settings
from service import health, sample_size
from service.access import routes as keys
from service.audit import erasures
from service.audit import routes as audit
from service.cds_hooks import routes as cds_hooks
from service.datasets import routes as datasets
from service.dicom import routes as dicom
from service.fhir import routes as fhir
from service.http.paths import route_path
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.inference import routes as inference
from service.jobs import routes as jobs
from service.lifespan import lifespan
from service.middleware.access_log import AccessLog
from service.middleware.authentication import Authentication
from service.middleware.cors import CdsHooksCors
from service.middleware.direct import DirectRoutes
from service.middleware.prefix import PathPrefix
from service.middleware.refusals import REFUSALS, refusal_response
from service.models import defining, evaluations, transfer
from service.models import routes as models
from service.monitoring import routes as monitoring
from service.openapi import DESCRIPTION, DOCS_FILES, add_docs, operation_id
from service.outcomes import routes as outcomes
from service.serving import routes as predict
from service.telemetry import routes as telemetry
from service.web.mount import add_pages


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or load_settings()
    app = FastAPIOffline(
        title="Pathwise",
        version=version("pathwise"),
        description=DESCRIPTION,
        lifespan=partial(lifespan, settings),
        generate_unique_id_function=operation_id,
        docs_url=None,
        redoc_url=None,
        static_url=DOCS_FILES,
        # FastAPI's own OpenTelemetry records hold exception texts, which can quote a patient's values.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    for kind in REFUSALS:
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(DirectRoutes, handlers=predict.DIRECT | inference.DIRECT)
    app.add_middleware(Authentication)
    if settings.cds_hooks_origins:
        app.add_middleware(CdsHooksCors, origins=settings.cds_hooks_origins.split(","))
    app.add_middleware(AccessLog)  # added later, so it runs earlier
    if settings.root_path:
        app.add_middleware(PathPrefix, prefix=settings.root_path)
    for router in (
        predict.router,
        inference.router,
        fhir.router,
        fhir.bindings_router,
        cds_hooks.router,
        dicom.router,
        transfer.router,
        keys.router,
        audit.router,
        erasures.router,
        outcomes.router,
        telemetry.router,
        health.router,
    ):
        app.include_router(router)
    for router in (
        datasets.router,
        jobs.router,
        defining.router,
        models.router,
        evaluations.router,
        monitoring.router,
        sample_size.router,
    ):
        app.include_router(router, dependencies=[ONLY_KNOWN_OPTIONS])
    add_pages(app)
    add_docs(app)
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    return refusal_response(route_path(request.scope), error)
