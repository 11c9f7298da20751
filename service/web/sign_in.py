"""Signing in, with a key or a one-time link."""

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from pathwise.db import keys
from pathwise.db.sessions import LINK_SECONDS, use_link
from pathwise.errors import PathwiseError, UnauthenticatedError
from service import access
from service.http.dependencies import backend_of
from service.web import sessions
from service.web.pages import OpenRoute, read_fields, redirect, render

LARGEST_SIGN_IN = 8192

router = APIRouter(route_class=OpenRoute, include_in_schema=False)


@router.get("/")
async def redirect_to_pages(request: Request) -> Response:
    return redirect(request, "")


@router.get("/ui/sign-in")
async def sign_in_page(request: Request) -> Response:
    return render(request, "sign_in.html", next=request.query_params.get("next", ""))


@router.post("/ui/sign-in")
async def sign_in(request: Request) -> Response:
    fields = await read_fields(request, LARGEST_SIGN_IN)
    response = RedirectResponse(sessions.own_page(request, fields.get("next", "")), 303)
    try:
        if link := fields.get("link"):
            await _follow_link(request, response, link)
        else:
            key = fields.get("key", "").strip()
            await access.sign_in(request, key)
            await sessions.begin(request, response, keys.digest(key))
    except PathwiseError as error:
        return render(request, "sign_in.html", error=error, next=fields.get("next", ""))
    return response


async def _follow_link(request: Request, response: Response, link: str) -> None:
    if key_digest := await to_thread.run_sync(lambda: use_link(backend_of(request).database, token=link)):
        return await sessions.begin(request, response, key_digest)
    try:
        await sessions.resume(request)  # a second click on the link, in the browser that it signed in
    except UnauthenticatedError:
        detail = f"That link works once, for {LINK_SECONDS // 60} minutes. Sign in with your key."
        raise UnauthenticatedError("link_expired", detail) from None
    return None
