"""The fit form's controls for `terms`: how each column enters, and interactions."""

from typing import Any

import numpy as np

from pathwise.spec.terms import MOST_INTERACTIONS
from pathwise.tables.table import Table
from service.web.controls import MOST_TICKS, Controls
from service.web.pages import Fields

LOG: dict[str, Any] = {"transform": "log"}
SPLINE: dict[str, Any] = {"spline": 4}
SHAPES: dict[str, tuple[str, dict[str, Any]]] = {
    "": ("Linear", {}),
    "log": ("Logarithm", LOG),
    "spline-3": ("Spline, 3 knots", {"spline": 3}),
    "spline-4": ("Spline, 4 knots", SPLINE),
    "spline-5": ("Spline, 5 knots", {"spline": 5}),
    "log-spline": ("Spline of the logarithm", LOG | SPLINE),
}
OTHER_ROLES = ("patient", "weight", "offset", "strata")


def add_terms(form: Controls, table: Table, candidates: list[str]) -> None:
    """A wide table gets a menu for its categorical columns alone, and lists of names for its numbers."""
    roles = form.body.get("columns", {})
    left_out = {*roles.get("exclude", ()), *map(roles.get, OTHER_ROLES)}
    features, coded = [name for name in candidates if name not in left_out], set(roles.get("categorical", ()))
    levelled = [name for name in features if name in coded or table.column(name).type != "numeric"]
    wide, terms = len(candidates) > MOST_TICKS, list[dict[str, Any]]()
    if wide:
        for key, label, shape in [("log", "Logarithm of", LOG), ("spline", "Spline, 4 knots, of", SPLINE)]:
            terms += [{"column": name, **shape} for name in form.several(f"shape.{key}", label, candidates)]
    # Named after the column's place in the table, so that a choice stays with it when others are left out.
    for name in levelled[:MOST_TICKS] if wide else features:
        if name in levelled:
            levels = {"": "Against the first level"} | {level: f"Against {level}" for level in table.codes(name)[1]}
            if level := form.choose(f"shape.reference-{table.position(name)}", name, levels):
                terms.append({"column": name, "reference": level})
        elif _can_bend(table, name):
            choice = form.choose(f"shape.{table.position(name)}", name, {key: one[0] for key, one in SHAPES.items()})
            if choice:  # one that is not offered stays, to be refused
                terms.append({"column": name, **(SHAPES[choice][1] if choice in SHAPES else {"transform": choice})})
    terms += [{"interaction": pair} for pair in _interactions(form, features)]
    for section in ("shape", "interaction"):
        form.body.pop(section, None)
    form.put("terms", terms or None)


def _can_bend(table: Table, name: str) -> bool:
    x = table.values[:, table.position(name)]
    return bool(((x > np.fmin.reduce(x)) & (x < np.fmax.reduce(x))).any())


def _interactions(form: Controls, features: list[str]) -> list[list[str]]:
    """The pairs that are complete. One empty pair follows the last that has been started."""
    columns, sent = {"": "None"} | {name: name for name in features}, form.sent or Fields()
    started = [n for n in range(1, MOST_INTERACTIONS) if any(sent.get(f"interaction.{n}{end}") for end in "ab")]
    pairs = [
        [
            form.choose(f"interaction.{n}{end}", label, columns)
            for end, label in [("a", f"Interaction {n}: of"), ("b", f"Interaction {n}: with")]
        ]
        for n in range(1, max(started, default=0) + 2)
    ]
    return [pair for pair in pairs if all(pair)]
