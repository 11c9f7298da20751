"""What an API process opens when it starts, keeps up to date in the background, and closes when it stops."""

import asyncio
import gc
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from functools import partial

from fastapi import FastAPI

from pathwise.db.database import Database
from pathwise.errors import UnavailableError
from pathwise.settings import Settings
from service.access.keyring import Keyring
from service.audit.recorder import AuditRecorder
from service.cds_hooks.catalogue import Catalogue
from service.http.dependencies import open_backend
from service.http.uploads import remove_abandoned_uploads
from service.monitoring.actions import REFRESH_SECONDS, refresh_gauges
from service.periodic import repeating
from service.serving.cache import ModelCache
from service.serving.feed import ScoreFeed
from service.serving.predictions import PredictionService
from service.telemetry.metrics import Metrics

# Well inside the 2 s in which a revocation or a promotion must reach every process.
POLL_SECONDS = 0.5
# The event loop gives up the GIL several times for each request, and waits this long for it while a batch is scored.
GIL_SWITCH_SECONDS = 0.0005
# Python collects after 700, and so would scan each batch of audit events many times over.
YOUNG_OBJECTS = 20_000
LAST_ANSWERS_SECONDS = 0.1


@asynccontextmanager
async def lifespan(settings: Settings, app: FastAPI) -> AsyncIterator[None]:
    remove_abandoned_uploads()
    async with open_backend(settings) as app.state.backend:
        with _serving(settings, app):
            yield
            # Closing blocks the event loop, so the requests that were cut short get their 503 first.
            await asyncio.sleep(LAST_ANSWERS_SECONDS)


@contextmanager
def _serving(settings: Settings, app: FastAPI) -> Iterator[None]:
    """Open what a prediction needs: the keys, the audit recorder, the model cache and the metrics."""
    with ExitStack() as stack:
        # A pool of its own, so that uploads which hold every other connection cannot delay a revocation.
        database = stack.enter_context(closing(Database(settings)))
        keyring, models = Keyring(settings, database), ModelCache(database, most_bytes=settings.model_cache_bytes)
        recorder = AuditRecorder(settings, database, ScoreFeed(models, keeps_inputs=settings.audit_inputs == "values"))
        metrics = Metrics(database, recorder.journal)
        app.state.keyring, app.state.recorder, app.state.metrics = keyring, recorder, metrics
        app.state.predictions = PredictionService(models, recorder, metrics, max_records=settings.max_predict_records)
        app.state.cds_services = Catalogue(database)
        with suppress(UnavailableError):
            keyring.refresh()
        stack.callback(recorder.close)
        tasks = {
            "keys": keyring.refresh,
            "key use": keyring.keep_house,
            "models": models.refresh,
            "cds services": app.state.cds_services.refresh,
            "audit": recorder.drain,
            "retention": recorder.tidy,
        }
        for name, work in tasks.items():
            stack.enter_context(repeating(name, work, seconds=POLL_SECONDS))
        stack.enter_context(repeating("monitoring", partial(refresh_gauges, database), seconds=REFRESH_SECONDS))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(GIL_SWITCH_SECONDS)
        gc.freeze()  # so that a full garbage collection need not pause requests to scan every imported module
        stack.callback(gc.unfreeze)
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(YOUNG_OBJECTS)
        yield
