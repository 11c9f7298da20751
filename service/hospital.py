"""Wires up what serving needs: keys, the audit trail, the model cache, the protocols and telemetry."""

import gc
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing, suppress

from fastapi import FastAPI
from starlette.types import ASGIApp

from pathwise.db.database import Database
from pathwise.errors import UnavailableError
from service.access import routes as keys
from service.access.gate import Gate
from service.access.keyring import Keyring
from service.audit import routes as audit
from service.audit.trail import Trail
from service.fhir import routes as fhir
from service.inference import routes as inference
from service.periodic import repeating
from service.serving import routes as predict
from service.serving import transfer
from service.serving.cache import ModelCache
from service.serving.predictions import PredictionService
from service.telemetry import routes as telemetry
from service.telemetry.metrics import Metrics
from service.telemetry.observer import Observer

MIDDLEWARE: tuple[Callable[[ASGIApp], ASGIApp], ...] = (Observer, Gate, predict.Shortcut)  # outermost first
ROUTERS = (
    predict.router,
    inference.router,
    fhir.router,
    fhir.bindings_router,
    transfer.router,
    keys.router,
    audit.router,
    telemetry.router,
)

# Well inside the 2 s in which a revocation or a promotion must reach every process.
POLL_SECONDS = 0.5
# The event loop gives up the GIL several times for each request, and waits this long for it while a batch is scored.
GIL_SWITCH_SECONDS = 0.0005


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    settings = app.state.backend.settings
    with ExitStack() as stack:
        # A pool of its own, so that uploads which hold every other connection cannot delay a revocation.
        database = stack.enter_context(closing(Database(settings)))
        keyring, trail, models = Keyring(settings, database), Trail(settings, database), ModelCache(database)
        metrics = Metrics(database, trail.journal)
        app.state.keyring, app.state.trail, app.state.metrics = keyring, trail, metrics
        app.state.predictions = PredictionService(models, trail, metrics, max_records=settings.max_predict_records)
        with suppress(UnavailableError):
            keyring.refresh()
        stack.callback(trail.close)
        tasks = {"keys": keyring.refresh, "models": models.refresh, "audit": trail.drain, "retention": trail.expire}
        for name, work in tasks.items():
            stack.enter_context(repeating(name, work, seconds=POLL_SECONDS))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(GIL_SWITCH_SECONDS)
        gc.freeze()  # or each full collection would stop every request to walk all that has been imported
        stack.callback(gc.unfreeze)
        yield
