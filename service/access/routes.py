"""Create, list and revoke API keys."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Self

from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pathwise.db import keys
from pathwise.db.references import NAME
from pathwise.db.schema import DEFAULT_PROJECT
from pathwise.errors import UnavailableError
from service.access import Admin, keyring_of
from service.http.bodies import JsonRoute
from service.http.dependencies import BackendDep
from service.http.pagination import Page, PagingDep
from service.http.queries import ONLY_KNOWN_OPTIONS

router = APIRouter(tags=["keys"], route_class=JsonRoute, dependencies=[ONLY_KNOWN_OPTIONS])

ModelName = Annotated[str, Field(pattern=f"^{NAME.pattern}$")]


class KeyRequest(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        use_attribute_docstrings=True,
        json_schema_extra={"examples": [{"name": "ward-7", "role": "predict", "models": ["wdbc"]}]},
    )

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """Who or what will hold the key."""
    role: keys.Role
    """`predict` scores; `train` also uploads and fits; `monitor` reads /metrics; `admin` does everything."""
    models: Annotated[list[ModelName], Field(min_length=1, max_length=1000)] | None = None
    """For `predict`: the names of the only models that the key may use. Default: all."""
    project: ModelName = DEFAULT_PROJECT
    """The team whose datasets, jobs and models the key sees. An admin sees every project."""

    @model_validator(mode="after")
    def _only_predict_is_limited(self) -> Self:
        if self.models is not None and self.role != "predict":
            raise ValueError("only a key with the role predict can be limited to named models")
        return self


@dataclass(frozen=True)
class NewKey(keys.KeyRecord):
    key: str


@router.post("/keys", status_code=201)
def create_key(body: KeyRequest, request: Request, backend: BackendDep, caller: Admin) -> NewKey:
    """Make a key. This answer is the only place where the key itself appears."""
    record, key = keys.create(backend.database, **body.model_dump(), by=caller.key_id)
    _refresh_keyring(request)
    return NewKey(**vars(record), key=key)


@router.get("/keys")
def list_keys(backend: BackendDep, paging: PagingDep, caller: Admin) -> Page[keys.KeyRecord]:
    """Stored keys, revoked ones included. PATHWISE_API_KEY is not stored, so it is not listed."""
    found = keys.page(backend.database, cursor=paging.cursor, limit=paging.limit)
    return Page(items=found.items, next=found.next)


@router.delete("/keys/{key_id}")
def revoke_key(key_id: str, request: Request, backend: BackendDep, caller: Admin) -> keys.KeyRecord:
    """Revoke a key. Every API process refuses it within 2 s."""
    record = keys.revoke(backend.database, key_id=key_id, by=caller.key_id)
    _refresh_keyring(request)
    return record


def _refresh_keyring(request: Request) -> None:
    with suppress(UnavailableError):  # the change is committed, so the request must not fail now
        keyring_of(request).refresh()
