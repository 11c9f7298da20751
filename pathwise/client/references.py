"""How a caller names what the service holds."""

from collections.abc import Mapping
from typing import Any

from pathwise.errors import InvalidInputError

# A dataset, job, model or key: what the service answered for it, or its id. A model may also be named, as in `wdbc:3`.
Ref = Mapping[str, Any] | str


def id_of(thing: Ref) -> str:
    if isinstance(thing, Mapping) and "id" not in thing:
        raise InvalidInputError("invalid_reference", "Give an id, or the dict that the service answered with.")
    return str(thing["id"] if isinstance(thing, Mapping) else thing)
