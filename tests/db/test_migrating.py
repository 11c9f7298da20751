import importlib
import pkgutil
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

import pathwise.db
from pathwise.db import migrating, schema
from pathwise.db.database import Database
from pathwise.errors import ConflictError
from pathwise.settings import Settings


def test_migrations_make_exactly_the_declared_tables(database):
    for module in pkgutil.iter_modules(pathwise.db.__path__):
        importlib.import_module(f"pathwise.db.{module.name}")
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    assert not migrating.migrate(database)


def test_empty_database_is_refused_with_the_cure(tmp_path):
    with closing(Database(Settings(data_dir=tmp_path))) as database, pytest.raises(ConflictError, match="migrate"):
        migrating.require_current(database)


def test_only_a_change_of_schema_is_logged(tmp_path, caplog):
    with closing(Database(Settings(data_dir=tmp_path))) as database, caplog.at_level("INFO"):
        migrating.migrate(database)
        migrating.migrate(database)
        migrating.require_current(database)
    assert caplog.messages == ["The database was migrated to this release."]
