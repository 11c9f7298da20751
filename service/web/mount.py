"""Where the pages join the app."""

from fastapi import FastAPI


def add_pages(app: FastAPI) -> None:
    """Add the pages under /ui, and the routes for reports and figures."""
