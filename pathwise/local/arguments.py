"""A caller's arguments as JSON's types, and refusals in Python's words: the keyword, not a path in a request."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, NoReturn, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from pathwise.errors import InvalidInputError, PathwiseError

MOST_FAULTS_NAMED = 5
OWN_KEYWORDS = {"column": "outcome", "positive": "positive", "negative": "negative", "time": "time"}
DOTTED = re.compile(r"`([a-z_]+\.[^`]+)`")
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
    from pathwise.spec.job import JobSpec  # the client starts quicker without it

    def keyword(found: re.Match[str]) -> str:
        keys = [int(key) if key.isdecimal() else key for key in found[1].split(".")]
        return f"`{_keyword(_place(JobSpec, keys)[0])}`" if keys[0] in JobSpec.model_fields else found[0]

    for theirs, ours in OF_THE_SERVICE.items():
        message = message.replace(theirs, ours)
    return DOTTED.sub(keyword, message)


def outcome_of(outcome: object, **keywords: object) -> dict[str, Any]:
    """A job's `outcome`, from a column's name or the whole section, and the keywords that stand for its fields."""
    whole = {} if outcome is None else {"column": outcome} if isinstance(outcome, str) else outcome
    if not isinstance(whole, Mapping):
        detail = "`outcome` is the name of a column of the table. Add the outcome's values to the table as a column."
        raise InvalidInputError("invalid_request", detail)
    return {**whole, **{name: value for name, value in keywords.items() if value is not None}}


def refuse_unknown(keyword: str, known: Sequence[str], kind: type[BaseModel]) -> NoReturn:
    """A keyword that belongs in one of the dicts is shown in its place."""
    homes = [
        f'`{name}={{"{field.alias or own}": ...}}`'
        for name, option in kind.model_fields.items()
        if name != "terms" and (section := _section(option.annotation))
        for own, field in section.model_fields.items()
        if own == keyword or field.alias == keyword
    ]
    cure = f"no such keyword. Use {' or '.join(homes)}" if homes else _unknown(keyword, known)
    raise InvalidInputError("invalid_request", f"`{keyword}`: {cure}.")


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


def _unknown(name: object, known: Sequence[str]) -> str:
    close = get_close_matches(str(name), known, 1)
    return "no such option. " + (f"Use `{close[0]}`" if close else f"There are {', '.join(known)}")


def _reason(fault: Mapping[str, Any], known: Sequence[str]) -> str:
    match fault["type"]:
        case "missing":
            return "it is required"
        case "extra_forbidden":
            return _unknown(fault["loc"][-1], known)
        case "model_type":
            return "it should be a dict"
        case _:
            return re.sub(r"^Input ", "it ", fault["msg"].removeprefix("Value error, ").rstrip("."))
