"""A query option that is misspelt, or given twice, is refused, not ignored."""

from collections.abc import Callable
from functools import cache
from typing import Any, get_origin

from fastapi import Depends, Request
from fastapi.dependencies.utils import get_dependant, get_flat_params
from fastapi.params import Header, Path

from pathwise.errors import InvalidInputError, listed


async def _refuse_unknown_options(request: Request) -> None:
    if b"%00" in request.scope["query_string"]:  # SQLite would search for it, and PostgreSQL cannot
        raise InvalidInputError("invalid_request", "The query holds a NUL character (%00). Remove it.")
    known = _options(request.scope["endpoint"], request.scope["route"].path)
    if unknown := [name for name in request.query_params if name not in known]:
        takes = f"It takes {listed(known, most=20)}." if known else "It takes none."
        raise InvalidInputError("invalid_request", f"This route has no query option {listed(unknown)}. {takes}")
    if twice := [
        name for name, is_list in known.items() if not is_list and len(request.query_params.getlist(name)) > 1
    ]:
        raise InvalidInputError("invalid_request", f"The query gives {listed(twice)} more than once. Give one value.")


@cache
def _options(endpoint: Callable[..., Any], path: str) -> dict[str, bool]:
    """The route's query options, each with whether it takes a list."""
    parameters = get_flat_params(get_dependant(path=path, call=endpoint))
    return {
        parameter.alias: get_origin(parameter.field_info.annotation) is list
        for parameter in parameters
        if not isinstance(parameter.field_info, Path | Header)
    }


ONLY_KNOWN_OPTIONS = Depends(_refuse_unknown_options)
