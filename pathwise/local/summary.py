"""A model in a screenful, as text and as HTML."""

from collections.abc import Sequence
from html import escape
from itertools import chain

from pathwise.errors import Notice
from pathwise.models.format.model import Model
from pathwise.reports import tabulation
from pathwise.reports.tabulation import Cell
from pathwise.reports.wording import BLOCKS, counted, method_title, number, outcome_of

MOST_FEATURES = 10

Grid = list[list[str]]


def as_text(label: str, model: Model, warnings: Sequence[Notice]) -> str:
    grid, rest = _coefficients(model)
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    rows = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in grid]
    parts = [_opening(label, model), rows + rest, _warnings(warnings)]
    return "\n\n".join("\n".join(map(_printable, lines)) for lines in parts if lines)


def as_html(label: str, model: Model, warnings: Sequence[Notice]) -> str:
    (title, *facts), (grid, rest) = _opening(label, model), _coefficients(model)
    rows = ("".join(_tag("td" if place else "th", cell) for cell in row) for place, row in enumerate(grid))
    table = f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
    opening = "<br>".join([_tag("strong", title), *map(escape, facts)])
    notes = "".join(_tag("p", line) for line in chain(rest, _warnings(warnings)))
    return f"<div><p>{opening}</p>{table}{notes}</div>"


def _opening(label: str, model: Model) -> list[str]:
    lines = [f"{label}: {method_title(model.method)}, {model.family.title}, predicts {outcome_of(model)}"]
    if (performance := model.performance) is None or model.headline is None:
        return [*lines, f"Source: {model.source}", f"Intercept {number(model.intercept, 6)}"]
    strengths = {"lambda": model.lambda_, "alpha": model.alpha, "lambda_fusion": model.lambda_fusion}
    facts = [counted(model.rows, "row"), f"{len(model.selected):,} of {counted(len(model.features), 'feature')}"]
    facts += [f"{name} {number(value, 4)}" for name, value in strengths.items() if value is not None]
    facts += [] if model.family.has_time else [f"intercept {number(model.intercept, 4)}"]
    facts += [f"threshold {number(model.threshold)}"] if model.family.has_threshold else []
    lines.append(", ".join(facts))
    if model.update:
        lines.append(f"Update of {model.update.name}, which chose: {model.update.chosen}")
    caveat = f"; optimistic, since {performance.caveat}" if performance.caveat else ""
    return [*lines, f"{BLOCKS[model.headline]} {_text(tabulation.leading(performance.model_dump()))}{caveat}"]


def _coefficients(model: Model) -> tuple[Grid, list[str]]:
    table = tabulation.coefficients(model, MOST_FEATURES)
    rows = [[row.label, *map(_text, row.cells)] for row in table.rows]
    more = len(model.selected) - len(rows)
    rest = [f"... and {more:,} more in .coefficients"] if more > 0 else []
    return [[table.corner, *map(_text, table.header)], *rows] if rows else [], rest


def _warnings(warnings: Sequence[Notice]) -> list[str]:
    """Notes are only named, since they ask for nothing."""
    lines = [
        f"{each.severity.capitalize()} ({each.code}): {each.message}" for each in warnings if each.severity != "note"
    ]
    notes = dict.fromkeys(each.code for each in warnings if each.severity == "note")
    return lines + ([f"Notes in .warnings: {', '.join(notes)}"] if notes else [])


def _text(cell: Cell) -> str:
    return f"{cell.text} ({cell.aside})" if cell.aside else cell.text


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _printable(line: str) -> str:
    """A name from a file cannot steer the terminal, and a console with an old code page has no minus sign."""
    line = line.replace("\N{MINUS SIGN}", "-")
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)
