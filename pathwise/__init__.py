"""Pathwise turns a clinical table into a validated, sparse prediction model and serves it.

The names exported here are public. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pathwise.errors import (
    ConflictError,
    ForbiddenError,
    GoneError,
    InvalidInputError,
    JobError,
    NotFoundError,
    PathwiseError,
    PreconditionError,
    TooLargeError,
    TooManyError,
    UnauthenticatedError,
    UnavailableError,
)

if TYPE_CHECKING:
    from pathwise.client.api import Client
    from pathwise.local.fitting import fit
    from pathwise.local.model import Model, load_model
    from pathwise.solvers.api import fit_path

__all__ = [
    "Client",
    "ConflictError",
    "ForbiddenError",
    "GoneError",
    "InvalidInputError",
    "JobError",
    "Model",
    "NotFoundError",
    "PathwiseError",
    "PreconditionError",
    "TooLargeError",
    "TooManyError",
    "UnauthenticatedError",
    "UnavailableError",
    "fit",
    "fit_path",
    "load_model",
]

# Loaded on first use, so that the API process never imports numba and `pathwise --help` stays quick.
_LAZY = {
    "Client": "pathwise.client.api",
    "Model": "pathwise.local.model",
    "fit": "pathwise.local.fitting",
    "fit_path": "pathwise.solvers.api",
    "load_model": "pathwise.local.model",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'pathwise' has no attribute {name!r}")
        return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
