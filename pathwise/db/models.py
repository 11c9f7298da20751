"""Models: immutable documents, numbered under their name, with aliases that move."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any, Literal, Self

from sqlalchemy import Connection, delete, func, insert, literal, select, tuple_, update

from pathwise.db.audit import ModelLabel
from pathwise.db.database import Database
from pathwise.db.pagination import Page, read_page
from pathwise.db.projects import owners, place, scope_of, visible
from pathwise.db.references import LATEST, PRODUCTION, Reference, check_alias, check_name, parse_reference
from pathwise.db.schema import Now, aliases, jobs, models, new_id
from pathwise.errors import ConflictError, GoneError, InvalidInputError, NotFoundError, listed
from pathwise.models.format.model import Model
from pathwise.models.loading import load_model

Origin = Literal["job", "import", "definition"]


@dataclass(frozen=True)
class NewModel:
    """A model's JSON, and the few facts from it that a list shows."""

    document: str
    family: str
    method: str
    converged: bool
    headline: str | None = None
    performance: dict[str, Any] | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(model.model_dump_json(), model.family.name, model.method, model.converged, **_leading(model))


@dataclass(frozen=True)
class ModelRecord:
    """What the database keeps beside a document. Only a fitted model has a dataset, and a job until that is deleted."""

    id: str
    name: str
    version: int
    job_id: str | None
    dataset_id: str | None
    family: str
    method: str
    converged: bool
    created_at: datetime
    headline: str | None
    performance: dict[str, Any] | None
    project: str
    origin: Origin
    retired_at: datetime | None
    aliases: tuple[str, ...] = ()

    @property
    def label(self) -> ModelLabel:
        return ModelLabel(self.id, self.name, self.version)


_RECORDS = select(*(models.c[field.name] for field in fields(ModelRecord) if field.name != "aliases"))
_IN_SERVICE = models.c.retired_at.is_(None)


def add(
    database: Database,
    *,
    name: str,
    model: NewModel,
    model_id: str | None = None,
    job_id: str | None = None,
    dataset_id: str | None = None,
    origin: Origin = "import",
    auto_promote: bool = False,
) -> ModelRecord:
    """Add the next version. With `auto_promote` it gets `production`, if it converged and nobody relies on its name."""
    check_name(name)
    with database.write_locked(f"model {name}") as connection:
        project = _project_for(database, name, job_id)
        version = select(func.coalesce(func.max(models.c.version), 0) + 1).where(models.c.name == name)
        row = connection.execute(
            insert(models)
            .values(version=version.scalar_subquery(), created_at=Now(), project=project, origin=origin)
            .returning(*_RECORDS.selected_columns),
            {"id": model_id or new_id(), "name": name, "job_id": job_id, "dataset_id": dataset_id, **vars(model)},
        )
        record = ModelRecord(**row.mappings().one())
        if auto_promote and model.converged and _is_unclaimed(connection, name):
            _point(connection, PRODUCTION, record)
            return replace(record, aliases=(PRODUCTION,))
    return record


def _is_unclaimed(connection: Connection, name: str) -> bool:
    """Retired versions and removed aliases count too: a hospital may still be asking for the name."""
    claimed = select(models.c.id).where(models.c.name == name, models.c.had_alias | (models.c.origin != "job"))
    return connection.scalar(claimed.limit(1)) is None


def require_name(database: Database, *, name: str, project: str) -> None:
    """A name is what a hospital asks for, so all its versions belong to one project: the first to store one."""
    if owners(database, model_names=[name]).get(name) not in (None, project):
        raise ConflictError("name_taken", f"The name {name!r} belongs to another project. Choose another `name`.")


def _project_for(database: Database, name: str, job_id: str | None) -> str:
    """A fitted model goes to its job's project, and any other to the caller's. An admin's follows its name."""
    scope = scope_of(database)
    if job_id is not None:
        with database.read() as connection:
            project: str = connection.execute(select(jobs.c.project).where(jobs.c.id == job_id)).scalar_one()
    else:
        project = (scope.sees_all and owners(database, model_names=[name]).get(name)) or scope.project
    require_name(database, name=name, project=project)
    return project


def fill_headlines(connection: Connection) -> None:
    """Give the models of an earlier release what a list shows. Their documents stay as they are."""
    for model_id in connection.scalars(select(models.c.id).where(models.c.headline.is_(None))).all():
        row = models.c.id == model_id
        # One that cannot be read says so when it is opened, and must not stop the upgrade.
        with suppress(InvalidInputError):
            model = load_model(connection.execute(select(models.c.document).where(row)).scalar_one())
            connection.execute(update(models).where(row).values(_leading(model)))


def _leading(model: Model) -> dict[str, Any]:
    performance = model.performance
    return {"headline": model.headline, "performance": performance and performance.model_dump()}


def resolve(database: Database, *, reference: str) -> ModelRecord:
    with database.read() as connection:
        return _with_aliases(connection, [_find(database, connection, parse_reference(reference))])[0]


def document(database: Database, *, model_id: str) -> str:
    query = select(models.c.document).where(models.c.id == model_id, visible(database, models))
    with database.read() as connection:
        found: str | None = connection.scalar(query)
        if found is None:
            raise NotFoundError("model_not_found", _why_not_found(database, connection, Reference(id=model_id)))
        return found


def page(
    database: Database, *, name: str | None = None, retired: bool = False, cursor: str | None = None, limit: int = 100
) -> Page[ModelRecord]:
    """Retired versions are listed too only if asked for."""
    query = _RECORDS if name is None else _RECORDS.where(models.c.name == name)
    query = query if retired else query.where(_IN_SERVICE)
    with database.read() as connection:
        found = read_page(connection, query.where(visible(database, models)), ModelRecord, cursor=cursor, limit=limit)
        return Page(_with_aliases(connection, found.items), found.next)


def ids_by_alias(database: Database, *, names: Collection[str]) -> dict[Reference, str]:
    """The model id behind each alias of these names, `latest` included.

    Every API process asks twice a second, so it is one query.
    """
    newest = select(models.c.name, func.max(models.c.version)).where(models.c.name.in_(names)).group_by(models.c.name)
    latest = select(models.c.name, literal(LATEST), models.c.id).where(
        tuple_(models.c.name, models.c.version).in_(newest), _IN_SERVICE
    )
    promoted = select(aliases.c.name, aliases.c.alias, aliases.c.model_id).where(aliases.c.name.in_(names))
    with database.read() as connection:
        rows = connection.execute(promoted.union_all(latest))
        return {Reference(name=name, alias=alias): model_id for name, alias, model_id in rows}


def retired_among(database: Database, *, model_ids: Collection[str]) -> list[str]:
    with database.read() as connection:
        return list(connection.scalars(select(models.c.id).where(models.c.id.in_(model_ids), ~_IN_SERVICE)))


def promote(database: Database, *, name: str, alias: str, version: int) -> tuple[ModelRecord, int | None]:
    """Point an alias at a version. Returns that model, and the version that had the alias before."""
    check_name(name)
    check_alias(alias)
    with database.write_locked(f"model {name}") as connection:
        record = _find(database, connection, parse_reference(f"{name}:{version}"))
        previous = _version_with_alias(connection, name, alias)
        _point(connection, alias, record)
        return _with_aliases(connection, [record])[0], previous


def remove_alias(database: Database, *, name: str, alias: str) -> ModelRecord:
    """Returns the version that had it."""
    check_name(name)
    check_alias(alias)
    with database.write_locked(f"model {name}") as connection:
        record = _find(database, connection, Reference(name=name, alias=alias))
        connection.execute(delete(aliases).where(aliases.c.name == name, aliases.c.alias == alias))
        return record


def retire(database: Database, *, reference: str) -> ModelRecord:
    """The row stays, so that its number is never used again and its past predictions can still be accounted for."""
    record = resolve(database, reference=reference)
    with database.write_locked(f"model {record.name}") as connection:
        if held := resolve(database, reference=record.id).aliases:
            raise ConflictError(
                "model_in_use",
                f"{record.name}:{record.version} has the alias {listed(held)}, so it may be in use. Promote another "
                f"version first, or remove the alias with DELETE /models/{record.name}/aliases/{held[0]}.",
            )
        connection.execute(update(models).where(models.c.id == record.id).values(retired_at=Now()))
    return record


def _point(connection: Connection, alias: str, record: ModelRecord) -> None:
    connection.execute(delete(aliases).where(aliases.c.name == record.name, aliases.c.alias == alias))
    connection.execute(insert(aliases), {"name": record.name, "alias": alias, "model_id": record.id})
    connection.execute(update(models).where(models.c.id == record.id).values(had_alias=True))


def _version_with_alias(connection: Connection, name: str, alias: str) -> int | None:
    query = select(models.c.version).join(aliases).where(aliases.c.name == name, aliases.c.alias == alias)
    version: int | None = connection.scalar(query)
    return version


def _find(database: Database, connection: Connection, reference: Reference) -> ModelRecord:
    if reference.id is not None:
        query = _RECORDS.where(models.c.id == reference.id)
    elif reference.version is not None:
        query = _RECORDS.where(models.c.name == reference.name, models.c.version == reference.version)
    elif reference.alias == LATEST:
        query = _RECORDS.where(models.c.name == reference.name).order_by(models.c.version.desc()).limit(1)
    else:
        query = _RECORDS.join(aliases).where(aliases.c.name == reference.name, aliases.c.alias == reference.alias)
    row = connection.execute(query.where(visible(database, models))).mappings().first()
    if row is None:
        raise NotFoundError("model_not_found", _why_not_found(database, connection, reference))
    if row["retired_at"] is not None:
        raise GoneError("model_retired", _why_gone(connection, reference, row["retired_at"]))
    return ModelRecord(**row)


def _why_gone(connection: Connection, reference: Reference, when: datetime) -> str:
    """`latest` does not fall back to an older version, which nobody chose to serve."""
    name, retired = reference.name, f"was retired on {when:%Y-%m-%d}"
    if name is None:
        return f"The model with that id {retired}. Ask for another version."
    which = f"Version {reference.version}" if reference.version else "The newest version"
    newest = connection.scalar(select(func.max(models.c.version)).where(models.c.name == name, _IN_SERVICE))
    cure = f"Ask for another, such as '{name}:{newest}'." if newest else "No version of it is left."
    return f"{which} of {name!r} {retired}. {cure}"


def _why_not_found(database: Database, connection: Connection, reference: Reference) -> str:
    name = reference.name
    if name is None:
        return f"No model{place(database)} has that id. GET /models lists them."
    newest = connection.scalar(
        select(func.max(models.c.version)).where(models.c.name == name, visible(database, models))
    )
    if newest is None:
        return f"No model{place(database)} is named {name!r}. GET /models lists them."
    if reference.version is not None:
        return f"Model {name!r} has no version {reference.version}. Its newest is {newest}."
    return (
        f"No version of {name!r} has the alias {reference.alias!r}. Ask for one by number, as in '{name}:{newest}', "
        f"or promote one with PUT /models/{name}/aliases/{reference.alias}."
    )


def _with_aliases(connection: Connection, records: list[ModelRecord]) -> list[ModelRecord]:
    query = select(aliases.c.model_id, aliases.c.alias).where(aliases.c.name.in_({record.name for record in records}))
    pairs = sorted(tuple(row) for row in connection.execute(query))
    return [
        replace(record, aliases=tuple(alias for model_id, alias in pairs if model_id == record.id))
        for record in records
    ]
