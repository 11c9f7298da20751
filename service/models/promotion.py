"""Choosing what is served: moving and removing aliases, and retiring versions. Every function blocks."""

from contextlib import suppress
from dataclasses import asdict
from typing import get_args

import orjson
from pydantic import BaseModel, Field

from pathwise.db import audit, bindings, models
from pathwise.db.database import Database
from pathwise.db.models import ModelRecord
from pathwise.db.references import PRODUCTION, SHADOW, check_alias, check_name
from pathwise.errors import ConflictError, InvalidInputError, NotFoundError
from pathwise.models.changes import Bound, Change, changes
from pathwise.models.format.model import Model
from pathwise.models.loading import load_model
from service.access import Caller
from service.http.dependencies import Backend
from service.serving.cache import follow_aliases


class Alias(BaseModel):
    name: str
    alias: str
    version: int
    model_id: str
    previous_version: int | None = Field(description="Promote this one to roll back.")
    compared_with: int | None = Field(
        description="The version that `changes` start from: the previous one, or for `shadow` the one in production."
    )
    changes: list[Change]


def preview(backend: Backend, *, name: str, alias: str, version: int) -> Alias:
    """What `promote` would answer."""
    check_name(name)
    check_alias(alias)
    database = backend.database
    record, previous = models.resolve(database, reference=f"{name}:{version}"), _holder(database, name, alias)
    # A shadow is sent production's requests, so that is the version that it must suit.
    old = _holder(database, name, PRODUCTION) if alias == SHADOW else previous
    return Alias(
        name=name,
        alias=alias,
        version=version,
        model_id=record.id,
        previous_version=previous and previous.version,
        compared_with=old and old.version,
        changes=_changes(database, old, record),
    )


def promote(
    backend: Backend, *, name: str, alias: str, version: int, caller: Caller, replaces: int | None = None
) -> Alias:
    """`replaces` is the version that the caller takes to have the alias, or 0 for none."""
    with backend.database.write_locked(f"model {name}") as connection:
        moved = preview(backend, name=name, alias=alias, version=version)
        if replaces not in (None, moved.previous_version or 0):
            holder = f"Version {moved.previous_version}" if moved.previous_version else "No version"
            detail = f"{holder} has the alias {alias!r} now, so nothing was moved. Look at the changes again."
            raise ConflictError("alias_moved", detail)
        record, _ = models.promote(backend.database, name=name, alias=alias, version=version)
        told = moved.model_dump(include={"alias", "previous_version", "compared_with"})
        told["changes"] = list(map(asdict, moved.changes))
        audit.record(connection, action="model.promoted", key_id=caller.key_id, model=record.label, detail=told)
    follow_aliases()
    return moved


def remove_alias(backend: Backend, *, name: str, alias: str, caller: Caller) -> ModelRecord:
    with backend.database.write() as connection:
        record = models.remove_alias(backend.database, name=name, alias=alias)
        detail = {"alias": alias}
        audit.record(connection, action="alias.removed", key_id=caller.key_id, model=record.label, detail=detail)
    follow_aliases()
    return record


def retire(backend: Backend, reference: str, *, caller: Caller) -> ModelRecord:
    with backend.database.write() as connection:
        record = models.retire(backend.database, reference=reference)
        audit.record(connection, action="model.retired", key_id=caller.key_id, model=record.label, detail={})
    follow_aliases()
    return record


def _holder(database: Database, name: str, alias: str) -> ModelRecord | None:
    with suppress(NotFoundError):
        return models.resolve(database, reference=f"{name}@{alias}")
    return None


def _changes(database: Database, old: ModelRecord | None, new: ModelRecord) -> list[Change]:
    model, bound = _load(database, new), _bound(database, new)
    if old is None:
        return changes(None, model, {}, bound)
    try:
        before = _load(database, old)
    except InvalidInputError:  # which must not keep anyone from replacing it
        unknown = Change("unknown", "model", None, None, f"Version {old.version} cannot be read, or compared.")
        return [unknown, *changes(None, model, {}, bound)]
    return changes(before, model, _bound(database, old), bound)


def _load(database: Database, record: ModelRecord) -> Model:
    return load_model(models.document(database, model_id=record.id))


def _bound(database: Database, record: ModelRecord) -> Bound:
    return {
        standard.upper(): orjson.loads(document)
        for standard in get_args(bindings.Standard)
        for document in bindings.documents(database, model_ids=[record.id], standard=standard).values()
    }
