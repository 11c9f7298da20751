"""Looks into JSON that has not been validated. Whatever has the wrong shape is read as absent."""

from typing import Any

Json = dict[str, Any]


def part(value: object) -> Json:
    return value if type(value) is dict else {}


def parts(value: object) -> list[Json]:
    """A lone element counts as a list of one, so that it is found and refused rather than overlooked."""
    if type(value) is list:
        return [each for each in value if type(each) is dict]
    return [value] if type(value) is dict else []


def text(value: object) -> str:
    return value if type(value) is str else ""


def codings(concept: object) -> list[Json]:
    return [coding for each in parts(concept) for coding in parts(each.get("coding"))]


def tokens(concept: object) -> set[str]:
    """Each `system|code` of a CodeableConcept."""
    return {f"{coding.get('system')}|{coding.get('code')}" for coding in codings(concept)}


def codes(concept: object) -> set[str]:
    return {text(coding.get("code")) for coding in codings(concept)}
