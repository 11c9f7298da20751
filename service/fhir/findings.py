"""What looking for one input gives: a value and its source, or a refusal."""

from collections.abc import Sequence
from dataclasses import dataclass

from pathwise.errors import InvalidInputError, Notice
from service.fhir.bindings import Value
from service.fhir.entries import Entry


@dataclass(frozen=True)
class Finding:
    value: Value
    entry: Entry | None  # None for what is read as absent
    time: str | None = None
    notes: Sequence[Notice] = ()


class MissingInputError(InvalidInputError):
    """The resources lack an input, and nothing else is wrong with them."""


class PassedOverError(MissingInputError):
    """An input is lacking though a value was sent for it, which the sender must hear of even if it is imputed."""


def missing(name: str, needs: str) -> MissingInputError:
    return MissingInputError("missing_input", f"{name!r} needs {needs}.", [name])
