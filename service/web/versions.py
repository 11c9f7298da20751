"""Pages that choose what is served. Each shows what would happen, and acts only once that is confirmed."""

from fastapi import Request, Response

from pathwise.db import models
from pathwise.db.references import PRODUCTION
from pathwise.errors import ConflictError
from service.access import Admin
from service.http.dependencies import Backend, BackendDep
from service.models import promotion
from service.web.pages import Form, page_router, redirect, render

router = page_router("admin")


@router.get("/models/{ref}/promote")
def confirm_promotion(request: Request, ref: str, backend: BackendDep, alias: str = PRODUCTION) -> Response:
    return _promotion_page(request, backend, ref, alias)


@router.post("/models/{ref}/promote")
def promote(request: Request, ref: str, backend: BackendDep, caller: Admin, sent: Form) -> Response:
    record, alias = models.resolve(backend.database, reference=ref), sent.get("alias", PRODUCTION)
    seen = sent.get("replaces", "")
    if not (seen.isdecimal() and len(seen) < 10):
        return _promotion_page(request, backend, ref, alias)
    try:
        promotion.promote(
            backend, name=record.name, alias=alias, version=record.version, caller=caller, replaces=int(seen)
        )
    except ConflictError as error:
        return _promotion_page(request, backend, ref, alias, error)
    return redirect(request, f"/models/{record.id}")


@router.get("/models/{name}/aliases/{alias}/remove")
def confirm_removal(request: Request, name: str, alias: str, backend: BackendDep) -> Response:
    record = models.resolve(backend.database, reference=f"{name}@{alias}")
    return render(request, "withdraw.html", record=record, alias=alias)


@router.post("/models/{name}/aliases/{alias}/remove")
def remove_alias(request: Request, name: str, alias: str, backend: BackendDep, caller: Admin, _: Form) -> Response:
    return redirect(request, f"/models/{promotion.remove_alias(backend, name=name, alias=alias, caller=caller).id}")


@router.get("/models/{ref}/retire")
def confirm_retirement(request: Request, ref: str, backend: BackendDep) -> Response:
    return render(request, "withdraw.html", record=models.resolve(backend.database, reference=ref), alias=None)


@router.post("/models/{ref}/retire")
def retire(request: Request, ref: str, backend: BackendDep, caller: Admin, _: Form) -> Response:
    name = promotion.retire(backend, ref, caller=caller).name
    left = models.page(backend.database, name=name, limit=1).items
    return redirect(request, f"/models/{left[0].id}" if left else "/models")


def _promotion_page(
    request: Request, backend: Backend, ref: str, alias: str, error: Exception | None = None
) -> Response:
    record = models.resolve(backend.database, reference=ref)
    move = promotion.preview(backend, name=record.name, alias=alias, version=record.version)
    old = move.compared_with and models.resolve(backend.database, reference=f"{record.name}:{move.compared_with}")
    return render(request, "promote.html", error=error, record=record, move=move, old=old)
