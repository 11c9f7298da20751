"""Where the pages join the app."""

from fastapi import FastAPI

from service.http.queries import ONLY_KNOWN_OPTIONS
from service.web import (
    access,
    assets,
    bindings,
    cds_hooks,
    comparing,
    datasets,
    deriving,
    dicom,
    erasing,
    evaluations,
    home,
    jobs,
    models,
    monitoring,
    outcomes,
    reporting,
    sample_size,
    scoring,
    sign_in,
    updating,
    versions,
)

# `home` is last: it has the 404 page.
PAGES = (
    sign_in,
    access,
    assets,
    datasets,
    deriving,
    jobs,
    models,
    evaluations,
    versions,
    updating,
    comparing,
    scoring,
    bindings,
    cds_hooks,
    dicom,
    monitoring,
    sample_size,
    outcomes,
    erasing,
    home,
)


def add_pages(app: FastAPI) -> None:
    """Add the API's routes for reports and figures, and the pages under /ui."""
    app.include_router(reporting.router, dependencies=[ONLY_KNOWN_OPTIONS])
    for module in PAGES:
        app.include_router(module.router)
