"""Projects keep teams apart. This is the one place that decides who sees a dataset, a job or a model.

A request never holds the whole database, only a `View` of it, and every query for those rows adds `visible`.
So a route has nothing to remember, and another project's row is as absent as one that never was.
"""

from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Table, select, true, union

from pathwise.db.database import Database
from pathwise.db.schema import DEFAULT_PROJECT, metadata, models


@dataclass(frozen=True)
class Scope:
    """What is made goes to `project`. Only that project is seen, unless `sees_all`."""

    project: str
    sees_all: bool = False

    def covers(self, project: str) -> bool:
        return self.sees_all or project == self.project


EVERYTHING = Scope(DEFAULT_PROJECT, sees_all=True)
EVERY_PROJECT = "*"  # as a monitor's project, since one Prometheus usually watches the whole service
NOTHING = Scope("")  # no project has this name


class View(Database):
    """The same connections and transactions, through which only a scope's rows are seen."""

    __slots__ = ("scope",)

    def __init__(self, database: Database, scope: Scope) -> None:
        self.__dict__ = database.__dict__
        self.scope = scope


def scope_of(database: Database) -> Scope:
    """Workers and background tasks act for no caller, and hold the database itself."""
    return database.scope if isinstance(database, View) else EVERYTHING


def visible(database: Database, table: Table) -> ColumnElement[bool]:
    """The condition that every query on a table with a `project` column must have."""
    scope = scope_of(database)
    return true() if scope.sees_all else table.c.project == scope.project


def place(database: Database) -> str:
    """Words for a message that says where something was looked for."""
    scope = scope_of(database)
    return "" if scope.sees_all else f" in the project {scope.project!r}"


def owners(database: Database, *, model_names: Collection[str]) -> dict[str, str]:
    """The project of each of these names that has a model, whoever asks."""
    query = select(models.c.name, models.c.project).where(models.c.name.in_(model_names)).distinct()
    with database.read() as connection:
        return {row.name: row.project for row in connection.execute(query)}


def names(database: Database) -> list[str]:
    """For admins. A project has no row of its own: it exists while anything names it."""
    tables = [table for table in metadata.tables.values() if "project" in table.c]
    with database.read() as connection:
        found = connection.scalars(union(*(select(table.c.project) for table in tables)))
        return sorted({DEFAULT_PROJECT, *found} - {EVERY_PROJECT})
