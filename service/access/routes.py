"""Manage API keys and token issuers, and list the projects."""

from fastapi import APIRouter, Request

from pathwise.db import issuers, keys, projects
from service.access import Admin, keyring_of
from service.access.public_keys import read_keys
from service.access.schemas import IssuerRequest, KeyRequest, NewKey, Project, Rotation
from service.http.bodies import JsonRoute
from service.http.dependencies import BackendDep
from service.http.pagination import Page, PagingDep
from service.http.queries import ONLY_KNOWN_OPTIONS

router = APIRouter(tags=["keys"], route_class=JsonRoute, dependencies=[ONLY_KNOWN_OPTIONS])


@router.post("/keys", status_code=201)
def create_key(body: KeyRequest, request: Request, backend: BackendDep, caller: Admin) -> NewKey:
    """Make a key. This answer is the only place where the key itself appears."""
    record, key = keys.create(backend.database, **body.given_by(caller), by=caller.key_id)
    keyring_of(request).refresh_after_change()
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
    keyring_of(request).refresh_after_change()
    return record


@router.post("/issuers", status_code=201)
def register_issuer(body: IssuerRequest, request: Request, backend: BackendDep, caller: Admin) -> issuers.IssuerRecord:
    """Accept the tokens (JWTs) that this issuer signs, in place of an API key."""
    grant = body.given_by(caller)
    grant["keys"] = read_keys(body.keys)
    record = issuers.register(backend.database, **grant, by=caller.key_id)
    keyring_of(request).refresh_after_change()
    return record


@router.get("/issuers")
def list_issuers(backend: BackendDep, paging: PagingDep, caller: Admin) -> Page[issuers.IssuerRecord]:
    """Registered issuers, removed ones included."""
    found = issuers.page(backend.database, cursor=paging.cursor, limit=paging.limit)
    return Page(items=found.items, next=found.next)


@router.put("/issuers/{issuer_id}/keys")
def rotate_issuer(
    issuer_id: str, body: Rotation, request: Request, backend: BackendDep, caller: Admin
) -> issuers.IssuerRecord:
    """Replace all of an issuer's keys. To rotate with no gap, send the old and the new, and later the new alone."""
    record = issuers.rotate(backend.database, issuer_id=issuer_id, keys=read_keys(body.keys), by=caller.key_id)
    keyring_of(request).refresh_after_change()
    return record


@router.delete("/issuers/{issuer_id}")
def remove_issuer(issuer_id: str, request: Request, backend: BackendDep, caller: Admin) -> issuers.IssuerRecord:
    """Stop accepting an issuer's tokens. Every API process refuses them within 2 s."""
    record = issuers.remove(backend.database, issuer_id=issuer_id, by=caller.key_id)
    keyring_of(request).refresh_after_change()
    return record


@router.get("/projects")
def list_projects(backend: BackendDep, caller: Admin) -> Page[Project]:
    """Every project that a key, an issuer, a dataset, a job or a model names.

    To work in one, an admin sends the header `Pathwise-Project: NAME` with any request.
    """
    return Page(items=[Project(name=name) for name in projects.names(backend.database)], next=None)
