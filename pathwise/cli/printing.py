"""Text and tables for a terminal. Names from a user's file are never read as markup or as control codes."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from pathwise.errors import ranked

Answer = TypeVar("Answer")

CONTROL_CODES = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# Wide enough that no name or number is cut short in a pipe or a log.
PIPED_WIDTH = 10_000
SEVERITY_LOOKS = {
    "serious": ("Serious warning", "bold red"),
    "caution": ("Caution", "yellow"),
    "note": ("Note", "cyan"),
}


def emit(answer: Answer, show: Callable[[Answer], None], *, as_json: bool) -> None:
    if as_json:
        print(json.dumps(answer, indent=2))
    else:
        show(answer)


def plain(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(plain, value))
    if isinstance(value, dict):
        return ", ".join(f"{plain(name)} {plain(each)}" for name, each in value.items())
    return CONTROL_CODES.sub(lambda code: repr(code[0])[1:-1], str(value))


def say(text: str = "", style: str = "", *, stderr: bool = False) -> None:
    from rich.console import Console
    from rich.text import Text

    Console(stderr=stderr).print(Text(plain(text), style), soft_wrap=True)


def warn(warnings: Iterable[Mapping[str, Any]], about: str = "", *, stderr: bool = False) -> None:
    for warning in ranked(warnings):
        word, style = SEVERITY_LOOKS[warning.severity]
        say(f"{word}{about and f' for {about}'} ({warning.code}): {warning.message}", style, stderr=stderr)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    body = list(rows)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        numeric = any(isinstance(row[index], int | float) for row in body)
        grid.add_column(Text(plain(heading)), justify="right" if numeric else "left", overflow="fold")
    for row in body:
        grid.add_row(*(Text(plain(cell)) for cell in row))
    console = Console() if Console().is_terminal else Console(width=PIPED_WIDTH)
    with console.capture() as drawn:
        console.print(grid)
    print(*(line.rstrip() for line in drawn.get().splitlines()), sep="\n")


def listing(items: Sequence[Mapping[str, Any]], *fields: str) -> None:
    if "project" not in fields and len({item.get("project") for item in items}) > 1:  # as an admin sees them
        fields += ("project",)
    if items:
        table([field.replace("_", " ").capitalize() for field in fields], [[*map(item.get, fields)] for item in items])
    else:
        say("There are none yet.")
