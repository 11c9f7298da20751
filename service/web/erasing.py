"""The page for erasing one patient. The id travels in the form, never in an address."""

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.errors import PathwiseError
from service.access import Admin
from service.audit.erasures import ErasureRequest, erase
from service.web.pages import Form, page_router, render

router = page_router("admin")


@router.get("/access/erase")
def erasure_page(request: Request) -> Response:
    return render(request, "erase.html", erased=None)


@router.post("/access/erase")
def erase_patient(request: Request, caller: Admin, sent: Form) -> Response:
    try:
        asked = ErasureRequest(id=sent.get("id", ""), model=sent.get("model", "").strip() or None)
        return render(request, "erase.html", erased=erase(request, caller, asked))
    except (PathwiseError, ValidationError) as error:
        return render(request, "erase.html", erased=None, error=error)
