"""The published services, as this process knows them. Answering from one needs no database."""

import threading
from dataclasses import replace
from typing import Any

from anyio import to_thread
from fastapi import Request

from pathwise.db import cds_services
from pathwise.db.database import Database
from pathwise.db.references import NAME
from pathwise.errors import InvalidInputError, NotFoundError, PathwiseError, UnavailableError
from service.access import Caller
from service.cds_hooks.prefetch import queries
from service.cds_hooks.services import Service, ServiceSettings, service_for
from service.fhir.actions import current_version
from service.http.dependencies import backend_of
from service.serving.cache import Served
from service.serving.predictions import predictions_of


class Catalogue:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._settings: dict[str, ServiceSettings] | None = None
        self._reading = threading.Lock()  # so that an older reading never replaces a newer one

    def refresh(self) -> dict[str, ServiceSettings]:
        with self._reading:
            stored = cds_services.documents(self._database)
            self._settings = {name: ServiceSettings.model_validate_json(text) for name, text in stored.items()}
            return self._settings

    async def all(self) -> dict[str, ServiceSettings]:
        return await to_thread.run_sync(self.refresh) if self._settings is None else self._settings

    async def get(self, service_id: str) -> ServiceSettings:
        found = (await self.all()).get(service_id) or (await to_thread.run_sync(self.refresh)).get(service_id)
        if found is None:
            raise cds_services.not_found()
        return found


def catalogue_of(request: Request) -> Catalogue:
    catalogue: Catalogue = request.app.state["cds_services"]
    return catalogue


async def find_service(request: Request, caller: Caller, service_id: str) -> tuple[ServiceSettings, Served]:
    """A service is for those who may use its model."""
    settings = await catalogue_of(request).get(service_id)
    try:
        return settings, await predictions_of(request).model(caller, settings.model)
    except NotFoundError:  # its words would name another project's model
        raise cds_services.not_found() from None


async def open_service(request: Request, caller: Caller, service_id: str) -> Service:
    return service_for(service_id, *await find_service(request, caller, service_id))


async def usable_services(request: Request, caller: Caller) -> list[Service]:
    """Those that this caller may use, and that would answer."""
    usable = []
    for service_id in await catalogue_of(request).all():
        try:
            usable.append(await open_service(request, caller, service_id))
        except UnavailableError:  # an EHR that is given a short list would stop calling the others
            raise
        except PathwiseError:
            continue
    return usable


async def publish(request: Request, caller: Caller, service_id: str, settings: ServiceSettings) -> Service:
    if not NAME.fullmatch(service_id):
        detail = "A service's id must be 1 to 64 letters, digits, dots, hyphens or underscores, as in stroke-risk."
        raise InvalidInputError("invalid_name", detail)
    service = service_for(service_id, settings, await current_version(request, caller, settings.model))
    database, document = backend_of(request).database, service.settings.model_dump(mode="json")

    def store() -> None:
        label = service.served.label
        cds_services.publish(database, service_id=service_id, document=document, model=label, by=caller.key_id)
        catalogue_of(request).refresh()

    await to_thread.run_sync(store)
    return service


def withdraw(request: Request, caller: Caller, service_id: str) -> None:
    if not NAME.fullmatch(service_id):
        raise cds_services.not_found()
    cds_services.withdraw(backend_of(request).database, service_id=service_id, by=caller.key_id)
    catalogue_of(request).refresh()


async def overview(request: Request, caller: Caller) -> list[dict[str, Any]]:
    """For an admin: every service, with the version that it serves or else why it does not answer."""
    caller = replace(caller, chosen_project=None)  # ids are the whole service's, so the list is too
    listing = []
    for service_id, settings in (await to_thread.run_sync(catalogue_of(request).refresh)).items():
        try:
            served = await predictions_of(request).model(caller, settings.model)
            listing.append(described(service_for(service_id, settings, served)))
        except PathwiseError as error:
            state: dict[str, Any] = {"serves": None, "prefetch": {}, "problem": error.detail}
            listing.append({"id": service_id, **settings.model_dump(), **state})
    return listing


def described(service: Service) -> dict[str, Any]:
    prefetch = {query.key: query.template for query in queries(service)}
    state: dict[str, Any] = {"serves": vars(service.served.label), "prefetch": prefetch, "problem": None}
    state["warnings"] = [notice.as_json() for notice in service.served.model.carried_warnings]
    return {"id": service.id, **service.settings.model_dump(), **state}
