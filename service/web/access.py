"""The admin's page: the project to work in, API keys, and the issuers of signed tokens."""

from typing import Any

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.db import issuers, keys, projects
from pathwise.errors import PathwiseError
from service.access import Admin, routes
from service.access.schemas import IssuerRequest, KeyRequest, Rotation
from service.http.dependencies import Backend, BackendDep
from service.web import sessions
from service.web.pages import Fields, Form, page_router, redirect, render

MOST_LISTED = 1000

router = page_router("admin")


@router.get("/access")
def access_page(request: Request, backend: BackendDep) -> Response:
    return _page(request, backend)


@router.post("/access/project")
def choose_project(request: Request, sent: Form) -> Response:
    response = redirect(request, "")
    sessions.choose_project(request, response, sent.get("project") or None)
    return response


@router.post("/access/keys")
def create_key(request: Request, backend: BackendDep, caller: Admin, sent: Form) -> Response:
    try:
        made = routes.create_key(KeyRequest.model_validate(_entered(sent)), request, backend, caller)
    except (PathwiseError, ValidationError) as error:
        return _page(request, backend, error=error, new_key=dict(sent))
    return _page(request, backend, made=made)


@router.post("/access/keys/{key_id}/revoke")
def revoke_key(request: Request, key_id: str, backend: BackendDep, caller: Admin, _: Form) -> Response:
    routes.revoke_key(key_id, request, backend, caller)
    return redirect(request, "/access")


@router.post("/access/issuers")
def register_issuer(request: Request, backend: BackendDep, caller: Admin, sent: Form) -> Response:
    try:
        routes.register_issuer(IssuerRequest.model_validate(_entered(sent)), request, backend, caller)
    except (PathwiseError, ValidationError) as error:
        return _page(request, backend, error=error, new_issuer=dict(sent))
    return redirect(request, "/access")


@router.post("/access/issuers/rotate")
def rotate_issuer(request: Request, backend: BackendDep, caller: Admin, sent: Form) -> Response:
    try:
        routes.rotate_issuer(sent.get("id", ""), Rotation(keys=sent.get("keys", "")), request, backend, caller)
    except (PathwiseError, ValidationError) as error:
        return _page(request, backend, error=error)
    return redirect(request, "/access")


@router.post("/access/issuers/{issuer_id}/remove")
def remove_issuer(request: Request, issuer_id: str, backend: BackendDep, caller: Admin, _: Form) -> Response:
    routes.remove_issuer(issuer_id, request, backend, caller)
    return redirect(request, "/access")


def _entered(sent: Fields) -> dict[str, Any]:
    given: dict[str, Any] = {name: text.strip() for name, text in sent.items() if text.strip() and name != "csrf"}
    return given | {"models": sent.get("models", "").replace(",", " ").split() or None}


def _page(request: Request, backend: Backend, **context: Any) -> Response:
    database = backend.database
    blank: dict[str, Any] = {"made": None, "new_key": {}, "new_issuer": {}}
    return render(
        request,
        "access.html",
        projects=projects.names(database),
        api_keys=[key for key in keys.page(database, limit=MOST_LISTED).items if not key.revoked_at],
        issuers=issuers.live(database),
        **blank | context,
    )
