"""Where the pages join the app."""

from fastapi import FastAPI

from service.http.queries import ONLY_KNOWN_OPTIONS
from service.web import assets, comparing, datasets, home, jobs, models, reporting, scoring, sign_in

PAGES = (sign_in, assets, datasets, jobs, models, comparing, scoring, home)  # `home` is last: it has the 404 page


def add_pages(app: FastAPI) -> None:
    """Add the API's routes for reports and figures, and the pages under /ui."""
    app.include_router(reporting.router, dependencies=[ONLY_KNOWN_OPTIONS])
    for module in PAGES:
        app.include_router(module.router)
