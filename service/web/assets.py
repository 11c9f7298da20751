"""The style sheet, script and logo of the pages. They need no session."""

from functools import cache
from importlib.resources import files

from fastapi import APIRouter, Response

from pathwise.errors import NotFoundError
from pathwise.reports.html.templating import stylesheet
from service.web.pages import OpenRoute

STATIC = {"pages.css": "text/css", "pages.js": "text/javascript", "logo.svg": "image/svg+xml"}

router = APIRouter(route_class=OpenRoute, include_in_schema=False)


@router.get("/favicon.ico")
async def favicon() -> Response:
    return await static_file("logo.svg")


@router.get("/ui/static/{name}")
async def static_file(name: str) -> Response:
    if name not in STATIC:
        raise NotFoundError("not_found", "There is no such file.")
    return Response(_content(name), media_type=STATIC[name], headers={"Cache-Control": "max-age=600"})


@cache
def _content(name: str) -> str:
    own = files("service.web").joinpath("static", name).read_text(encoding="utf-8")
    return stylesheet("document.css") + own if name == "pages.css" else own
