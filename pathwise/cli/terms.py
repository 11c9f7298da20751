"""The options of `fit` that declare a job's `terms`."""

from collections.abc import Sequence
from typing import Any

from pathwise.cli.options import pairs
from pathwise.errors import InvalidInputError

Texts = Sequence[str] | None


def terms_of(log: Texts, splines: Texts, references: Texts, interactions: Texts) -> list[dict[str, Any]]:
    terms: list[dict[str, Any]] = [{"column": column, "transform": "log"} for column in log or ()]
    terms += [{"column": column, "spline": _knots(text)} for column, text in pairs("--spline", splines)]
    terms += [{"column": column, "reference": level} for column, level in pairs("--reference", references)]
    for text in interactions or ():
        if len(columns := text.split(":")) != 2:
            detail = "Each --interaction takes COLUMN:COLUMN. If a name holds a colon, give `terms` with --set."
            raise InvalidInputError("invalid_option", detail)
        terms.append({"interaction": columns})
    return terms


def _knots(text: str) -> int | list[float]:
    try:
        return [float(knot) for knot in text.split(",")] if "," in text else int(text)
    except ValueError:
        detail = "Each --spline takes a number of knots, as in age=4, or the knots, as in age=40,60,80."
        raise InvalidInputError("invalid_option", detail) from None
