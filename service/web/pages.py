"""What every page has in common: the session check, forms, templates, error pages and security headers."""

from collections.abc import AsyncIterator, Callable, Coroutine
from http import HTTPStatus
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

import structlog
from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.datastructures import ImmutableMultiDict

from pathwise import logs
from pathwise.db.keys import Role
from pathwise.errors import PathwiseError, UnauthenticatedError
from pathwise.reports.html.templating import make_environment
from pathwise.tables.options import ReadOptions
from service.access.callers import Requires
from service.http.bodies import read_body
from service.http.dependencies import settings_of
from service.http.paths import link
from service.http.problems import refusal_of
from service.http.uploads import Upload, receive_upload
from service.web import sessions

Handler = Callable[[Request], Coroutine[Any, Any, Response]]
Fields = ImmutableMultiDict[str, str]

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",  # pages can hold a patient's values, and wards share computers
}

log = structlog.get_logger()
environment = make_environment("service.web")


class OpenRoute(APIRoute):
    """A page that needs no session. It shows a failure as an error page, and adds the security headers."""

    async def admit(self, request: Request) -> None:
        if request.method != "GET":
            sessions.require_same_origin(request)

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            try:
                await self.admit(request)
                response = await handle(request)
            except UnauthenticatedError:
                here = f"{request.url.path}?{request.url.query}".rstrip("?")
                response = redirect(request, "/sign-in", **({"next": here} if request.method == "GET" else {}))
            except Exception as error:
                status = refusal_of(error)[0]
                if status == HTTPStatus.INTERNAL_SERVER_ERROR:
                    log.error("request failed", exc_info=error)
                phrase, request_id = HTTPStatus(status).phrase, logs.request_id.get()
                response = render(request, "error.html", error=error, phrase=phrase, request_id=request_id)
            for name, value in HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return guarded


class SignedInRoute(OpenRoute):
    async def admit(self, request: Request) -> None:
        await super().admit(request)
        request.scope["caller"] = await sessions.resume(request)


def page_router(role: Role | None) -> APIRouter:
    """Session and role are checked before any of a body is read. With no role, any valid key will do."""
    dependencies = [Depends(Requires(role))] if role else []
    return APIRouter(prefix="/ui", route_class=SignedInRoute, dependencies=dependencies, include_in_schema=False)


def render(request: Request, template: str, *, error: Exception | None = None, **context: Any) -> Response:
    """With `error`, the page shows it as `problem` and carries its status."""
    status, problem = refusal_of(error) if error else (200, None)
    return HTMLResponse(html(request, template, problem, context), status)


def html(request: Request, template: str, problem: PathwiseError | None, context: dict[str, Any]) -> str:
    return environment.get_template(template).render(
        context,
        root=sessions.root_of(request),
        api_root=link(request, ""),
        visitor=request.scope.get("caller"),  # Jinja keeps the name `caller` for itself
        csrf=sessions.form_token(request),
        problem=problem,
    )


def redirect(request: Request, path: str, **query: str) -> Response:
    return RedirectResponse(f"{sessions.root_of(request)}{path}?{urlencode(query)}".rstrip("?"), HTTPStatus.SEE_OTHER)


def attachment(filename: str) -> dict[str, str]:
    """`filename` is made from a model's name, which holds nothing that needs quoting."""
    return {"Content-Disposition": f'attachment; filename="{filename}"'}


async def read_fields(request: Request, limit: int, setting: str | None = None) -> Fields:
    body = await read_body(request, limit, setting)
    pairs = parse_qsl(body.decode(errors="replace"), keep_blank_values=True)
    # Browsers send every line break as CRLF, even the one in a column's name.
    return Fields([(name, value.replace("\r\n", "\n")) for name, value in pairs])


def reading_options(upload: Upload) -> ReadOptions:
    """What was entered in the controls of the `reading_options` widget."""
    given: dict[str, Any] = {name: text for name in ReadOptions.model_fields if (text := upload.fields.get(name))}
    for name in given.keys() & {
        "missing",
        "missing_in",
        "not_missing",
        "drop_rows",
        "keep_rows",
        "column_names",
        "categorical",
    }:
        given[name] = [spelling.strip() for spelling in given[name].split(";")]
    return ReadOptions(**given)


async def _form(request: Request) -> Fields:
    fields = await read_fields(request, settings_of(request).max_form_bytes, "PATHWISE_MAX_FORM_BYTES")
    sessions.require_form_token(request, fields.get("csrf"))
    return fields


async def _upload(request: Request) -> AsyncIterator[Upload]:
    async with receive_upload(request) as upload:
        sessions.require_form_token(request, upload.fields.get("csrf"))
        yield upload


# Every POST takes one of these two, which check the form's token.
Form = Annotated[Fields, Depends(_form)]
FileForm = Annotated[Upload, Depends(_upload, scope="function")]
