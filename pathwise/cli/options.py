"""The options that several commands take, and what their values become."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pathwise.errors import InvalidInputError

if TYPE_CHECKING:
    from pathwise.client.api import Client

AsJson = Annotated[bool, typer.Option("--json", help="Print the answer, or the error, as JSON.")]
ModelRef = Annotated[str, typer.Argument(help="An id, NAME (its production version), NAME:VERSION or NAME@ALIAS.")]
Limit = Annotated[int, typer.Option(min=1, help="How many to list, newest first.")]
Reading = Annotated[
    list[str] | None,
    typer.Option("--read", metavar="OPTION=VALUE", help="Override what is detected in the file, as in sheet=Visits."),
]


def connect() -> "Client":
    from pathwise.client.api import Client

    return Client()


def pairs(option: str, texts: Sequence[str] | None) -> list[tuple[str, str]]:
    split = [text.partition("=") for text in texts or ()]
    if not all(name and sign for name, sign, _ in split):
        raise InvalidInputError("invalid_option", f"Each {option} takes NAME=VALUE, as one word or in quotes.")
    return [(name, value) for name, _, value in split]


def read_options(texts: Sequence[str] | None) -> dict[str, Any]:
    """An option that is given twice, as `missing` may be, keeps both values."""
    from pathwise.tables.options import ReadOptions

    options: dict[str, list[str]] = {}
    for name, value in pairs("--read", texts):
        if name not in ReadOptions.model_fields:
            known = ", ".join(ReadOptions.model_fields)
            raise InvalidInputError("invalid_option", f"--read has no option {name!r}. It takes {known}.")
        options.setdefault(name, []).append(value)
    return options


def read_json(file: Path) -> dict[str, Any]:
    from pathwise.local.files import opened

    with opened(file) as (_, content), suppress(ValueError):
        if isinstance(document := json.load(content), dict):
            return document
    raise InvalidInputError("invalid_json", f"{file} does not hold one JSON object.")


def save(content: bytes, file: Path, *, as_json: bool) -> None:
    from pathwise.cli.printing import emit, say
    from pathwise.local.files import write

    write(content, file)
    emit({"file": str(file)}, lambda _: say(f"Wrote {file}"), as_json=as_json)
