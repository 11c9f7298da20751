"""Migrating a release's database keeps every value of every row, and gives the tables of a new database."""

import importlib
import pkgutil
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import MetaData, select

import pathwise.db
from pathwise.db import migrating, schema
from pathwise.db.database import Database
from tests.compatibility.make import restore
from tests.compatibility.test_earlier_releases import EACH_RELEASE, on_postgresql


def contents(database, tables):
    with database.read() as connection:
        return {table.name: connection.execute(select(table).order_by(*table.primary_key)).all() for table in tables}


@pytest.mark.parametrize("release", EACH_RELEASE)
def test_no_stored_value_changes(request, release, tmp_path):
    url = request.getfixturevalue("_postgres").new_url() if on_postgresql(release) else None
    with closing(Database(restore(release, tmp_path, url))) as database:
        then = MetaData()
        with database.autocommit() as connection:
            then.reflect(connection, only=lambda name, _: name != "alembic_version")
        before = contents(database, then.sorted_tables)
        assert all(before[name] for name in ("datasets", "chunks", "jobs", "models", "aliases", "audit_events"))

        migrating.migrate(database)
        assert contents(database, then.sorted_tables) == before
        for module in pkgutil.iter_modules(pathwise.db.__path__):
            importlib.import_module(f"pathwise.db.{module.name}")
        with database.read() as connection:
            assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
