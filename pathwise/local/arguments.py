"""A caller's arguments as JSON's types, and refusals in Python's words: the keyword, not a path in a request."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from pathwise.errors import InvalidInputError, PathwiseError
from pathwise.spec.job import JobSpec

MOST_FAULTS_NAMED = 5
OWN_KEYWORDS = {"column": "outcome", "positive": "positive", "negative": "negative", "time": "time"}
DOTTED = re.compile(rf"`((?:{'|'.join(JobSpec.model_fields)})(?:\.\w+)+)`")
OF_THE_SERVICE = {"At /predict, `on_error` set to `report`": '`on_error="report"`'}

Options = TypeVar("Options", bound=BaseModel)


def plain(value: Any) -> Any:
    """NumPy's scalars and arrays, a series, a range or a tuple, as the numbers and lists that JSON would hold."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    convert = getattr(value, "tolist", None) or getattr(value, "to_list", None)
    return convert() if convert else value


def parsed(kind: type[Options], given: Any, *within: str) -> Options:
    """`given` holds keywords, or with `within` it is the value of that keyword."""
    try:
        return kind.model_validate(plain(given))
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
    reasons: dict[str, list[str]] = {}
    for fault in faults:
        if isinstance(cause := fault.get("ctx", {}).get("error"), PathwiseError):
            raise cause
        place, known = _place(kind, fault["loc"])
        reasons.setdefault(_keyword([*within, *place]), []).append(_reason(fault, known))
    # Each kind of value that an option takes gives a fault of its own.
    sentences = [f"`{name}`: {'; or '.join(dict.fromkeys(own))}." for name, own in reasons.items()]
    raise InvalidInputError("invalid_request", " ".join(sentences[:MOST_FAULTS_NAMED]))


@contextmanager
def in_pythons_words() -> Iterator[None]:
    try:
        yield
    except PathwiseError as error:
        error.detail = reworded(error.detail)
        error.args = error.code, error.detail, error.columns
        raise


def reworded(message: str) -> str:
    for theirs, ours in OF_THE_SERVICE.items():
        message = message.replace(theirs, ours)
    return DOTTED.sub(lambda found: f"`{_keyword(found[1].split('.'))}`", message)


def _keyword(place: Sequence[str | int]) -> str:
    first, *rest = place or ["options"]
    if first == "outcome" and rest and rest[0] in OWN_KEYWORDS:
        first = OWN_KEYWORDS[str(rest.pop(0))]
    return str(first) + "".join(f'["{key}"]' if isinstance(key, str) else f"[{key}]" for key in rest)


def _place(kind: type[BaseModel], location: Sequence[str | int]) -> tuple[list[str | int], list[str]]:
    """The keys that lead to a fault, without pydantic's names for a union's members, and the last one's siblings."""
    place: list[str | int] = []
    section: type[BaseModel] | None = kind
    known: dict[str, Any] = {}
    for key in location:
        if isinstance(key, int):
            place.append(key)
        elif section and key != section.__name__ and "[" not in key:
            known = {field.alias or name: field.annotation for name, field in section.model_fields.items()}
            place.append(key)
            section = _section(known.get(key))
    return place, list(known)


def _section(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section, get_args(annotation))), None)


def unknown(name: object, known: Sequence[str]) -> str:
    close = get_close_matches(str(name), known, 1)
    return "no such option. " + (f"Use `{close[0]}`" if close else f"There are {', '.join(known)}")


def _reason(fault: Mapping[str, Any], known: Sequence[str]) -> str:
    match fault["type"]:
        case "missing":
            return "it is required"
        case "extra_forbidden":
            return unknown(fault["loc"][-1], known)
        case "model_type":
            return "it should be a dict"
        case _:
            return re.sub(r"^Input ", "it ", fault["msg"].removeprefix("Value error, ").rstrip("."))
