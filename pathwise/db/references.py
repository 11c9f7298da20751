"""How models are named: an id, `wdbc:3`, `wdbc@alias`, `wdbc@latest`, or `wdbc` for `wdbc@production`."""

import re
from functools import lru_cache
from typing import NamedTuple

from pathwise.db.schema import ID
from pathwise.errors import InvalidInputError, NotFoundError

PRODUCTION = "production"
SHADOW = "shadow"
LATEST = "latest"

# A name travels in paths, in lists with commas and in FHIR references, so it holds nothing that needs escaping.
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_REFERENCE = re.compile(rf"(?P<name>{NAME.pattern})(?::(?P<version>[0-9]{{1,9}})|@(?P<alias>{NAME.pattern}))?")
_RULE = "1 to 64 letters, digits, dots, hyphens or underscores, starting with a letter or digit"


class Reference(NamedTuple):
    """Either `id`, or `name` with one of `version` and `alias`."""

    id: str | None = None
    name: str | None = None
    version: int | None = None
    alias: str | None = None


@lru_cache(maxsize=1024)  # every prediction parses one
def parse_reference(text: str) -> Reference:
    if ID.fullmatch(text):
        return Reference(id=text)
    match = _REFERENCE.fullmatch(text)
    if match is None:
        raise NotFoundError("model_not_found", "That names no model. Use an id, NAME, NAME:VERSION or NAME@ALIAS.")
    if match["version"]:
        return Reference(name=match["name"], version=int(match["version"]))
    return Reference(name=match["name"], alias=match["alias"] or PRODUCTION)


def check_name(name: str) -> None:
    if not NAME.fullmatch(name) or ID.fullmatch(name):
        raise InvalidInputError("invalid_name", f"A model's name must be {_RULE}, and must not look like an id.")


def check_alias(alias: str) -> None:
    if alias == LATEST:
        raise InvalidInputError("invalid_alias", "'latest' always means the newest version. Choose another alias.")
    if not NAME.fullmatch(alias):
        raise InvalidInputError("invalid_alias", f"An alias must be {_RULE}.")
