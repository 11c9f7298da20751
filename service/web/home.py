"""The first page, and signing out."""

from fastapi import Request, Response

from pathwise.db import datasets, models
from pathwise.errors import NotFoundError
from service.access import Predictor
from service.http.dependencies import BackendDep
from service.web import sessions
from service.web.pages import Form, page_router, redirect, render

RECENT = 5

router = page_router(None)


@router.get("")
def home(request: Request, backend: BackendDep, caller: Predictor) -> Response:
    if not caller.may("train"):
        return render(request, "choose_model.html")
    return render(
        request,
        "home.html",
        datasets=datasets.entries(backend.database, limit=RECENT),
        models=models.page(backend.database, limit=RECENT),
    )


@router.post("/sign-out")
def sign_out(request: Request, _: Form) -> Response:
    response = redirect(request, "/sign-in")
    sessions.end(request, response)
    return response


@router.get("/{rest:path}")
async def no_such_page(request: Request, rest: str) -> Response:
    if not rest:
        return redirect(request, "")
    raise NotFoundError("not_found", "There is no page at this address.")
