"""The ways to refer to a resource, each reduced to a name that can be compared."""

import re
from typing import NamedTuple
from urllib.parse import unquote

from service.fhir.elements import Json, part, parts, text

_LITERAL = re.compile(r"(https?://[^?]+/)?([A-Z][A-Za-z]+)/([^/?\s]+)")
_CONDITIONAL = re.compile(r"(https?://[^?]+/)?([A-Z][A-Za-z]+)\?(.*)")


class Target(NamedTuple):
    kind: str = ""  # the resource type, if the reference shows it
    relative: str = ""  # `Type/id`, a URN, `#id`, or an identifier as `system|value`
    server: str = ""
    identifier: bool = False

    @property
    def name(self) -> str:
        return self.server + self.relative


def parse_reference(reference: object, server: str) -> Target:
    """`Patient/1` means the one on `server`, which is that of the resource that refers to it."""
    element = part(reference)
    url, kind = text(element.get("reference")).partition("/_history/")[0], text(element.get("type")).split("/")[-1]
    if literal := _LITERAL.fullmatch(url):
        return Target(kind or literal[2], f"{literal[2]}/{literal[3]}", literal[1] or server)
    if conditional := _CONDITIONAL.fullmatch(url):
        kind = conditional[2]
        query = {name: unquote(value) for name, _, value in (each.partition("=") for each in conditional[3].split("&"))}
        if "_id" in query:
            return Target(kind, f"{kind}/{query['_id']}", conditional[1] or server)
        token = query.get("identifier", "")
        return Target(kind, token if "|" in token or not token else f"*|{token}", identifier=True)
    if url:
        return Target(kind, url)
    identifier = part(element.get("identifier"))
    system, value = text(identifier.get("system")), text(identifier.get("value"))
    return Target(kind, f"{system}|{value}" if system and value else "", identifier=True)


def identifier_names(resource: Json) -> list[str]:
    """A search for an identifier with no system matches it in any system, which `*` stands for."""
    pairs = [(text(each.get("system")), text(each.get("value"))) for each in parts(resource.get("identifier"))]
    return [f"{name}|{value}" for system, value in pairs if value for name in (system, "*") if name]


def server_of(full_url: str) -> str:
    literal = _LITERAL.fullmatch(full_url)
    return literal[1] or "" if literal else ""
