"""How a caller names what the service holds."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from pathwise.errors import InvalidInputError

if TYPE_CHECKING:
    from pathwise.local.model import Model

# A dataset, job, model or key: what the service answered for it, or its id. A model may also be named, as in `wdbc:3`.
Ref: TypeAlias = Union[Mapping[str, Any], str, "Model"]


def id_of(thing: Ref) -> str:
    if label := getattr(thing, "_label", None):  # a Model, whose class is slow to import
        if label.id is None:
            raise InvalidInputError(
                "invalid_reference", "No service has this model. Send it with `import_model` first."
            )
        return str(label.id)
    if hasattr(thing, "columns") or (isinstance(thing, Mapping) and "id" not in thing):
        raise InvalidInputError("invalid_reference", "Give an id, or the dict that the service answered with.")
    return str(thing["id"] if isinstance(thing, Mapping) else thing)
