"""Storing and finding a version's bindings, for the API and the pages alike."""

from anyio import to_thread
from fastapi import Request

from pathwise.db import bindings as stored
from pathwise.errors import NotFoundError
from service.access import Caller
from service.fhir.bindings import Bindings, Strict, check_bindings, parse_bindings
from service.http.dependencies import Backend
from service.serving.cache import Served, follow_aliases
from service.serving.predictions import predictions_of


async def bind_version(request: Request, backend: Backend, caller: Caller, ref: str, bindings: Bindings) -> None:
    served = await current_version(request, caller, ref)
    check_bindings(bindings, served.model)
    await store_bindings(backend, caller, served, bindings, "fhir")


async def current_version(request: Request, caller: Caller, ref: str) -> Served:
    """For a change, an alias must mean what it means now, and not what it meant half a second ago."""
    await to_thread.run_sync(follow_aliases)
    return await predictions_of(request).model(caller, ref)


async def store_bindings(
    backend: Backend, caller: Caller, served: Served, bindings: Strict, standard: stored.Standard
) -> None:
    def store() -> None:
        document = bindings.model_dump(mode="json")
        stored.replace(backend.database, model=served.label, document=document, by=caller.key_id, standard=standard)
        follow_aliases()

    await to_thread.run_sync(store)


def bindings_of(served: Served) -> Bindings:
    if served.bindings is None:
        version = f"{served.label.name}:{served.label.version}"
        raise NotFoundError("not_bound", f"{version} has no FHIR bindings. Set them: PUT /models/{version}/bindings.")
    return parse_bindings(served.bindings)
