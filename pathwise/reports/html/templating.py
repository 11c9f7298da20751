"""The template environment of the report and the pages. Everything that it prints is escaped."""

import base64
from importlib.resources import files

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from pathwise.errors import ranked
from pathwise.families import FAMILIES
from pathwise.reports import monitoring, points, tabulation, updating, wording
from pathwise.reports.figures.catalogue import FIGURES, monitoring_figures
from pathwise.spec.methods import METHODS


def make_environment(*packages: str) -> Environment:
    """Templates come from each package's `templates` folder, and then from the report's."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in (*packages, "pathwise.reports.html")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    formats = (wording.number, wording.fixed, wording.percent, wording.risk, wording.p_value, wording.counted)
    environment.filters.update(
        {show.__name__: show for show in (*formats, wording.moment, tabulation.leading, data_url, ranked)}
    )
    environment.globals.update(METHODS=METHODS, FAMILIES=FAMILIES, BLOCKS=wording.BLOCKS, outcome_of=wording.outcome_of)
    environment.globals.update(points=points, FIGURES=FIGURES, HEADLINES=wording.HEADLINES)
    environment.globals.update(monitored=monitoring, monitoring_figures=monitoring_figures)
    environment.globals.update(updating=updating, method_title=wording.method_title)
    environment.globals.update(reference_patient=wording.reference_patient)
    return environment


def data_url(svg: bytes) -> str:
    """As an image, a figure can run nothing and restyle nothing around it."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def stylesheet(name: str) -> str:
    return files("pathwise.reports.html").joinpath("templates", name).read_text(encoding="utf-8")
