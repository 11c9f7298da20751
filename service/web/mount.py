"""Where the pages join the app."""

from fastapi import FastAPI

from service.queries import ONLY_KNOWN_OPTIONS
from service.web import comparing, datasets, entrance, home, jobs, models, reporting, scoring

PAGES = (entrance, datasets, jobs, models, comparing, scoring, home)  # `home` takes whatever is left


def add_pages(app: FastAPI) -> None:
    """Add the API's routes for reports and figures, and the pages under /ui."""
    app.include_router(reporting.router, dependencies=[ONLY_KNOWN_OPTIONS])
    for module in PAGES:
        app.include_router(module.router)
