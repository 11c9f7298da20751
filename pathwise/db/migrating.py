"""Bringing a database up to this release, and refusing one that is not at it."""

import logging
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock
from sqlalchemy import Connection

from pathwise.db import faults
from pathwise.db.database import Database
from pathwise.db.models import fill_headlines
from pathwise.errors import ConflictError

# Found by path, since `import migrations` could find a package of the user's with that name.
SCRIPTS = Path(__file__).parents[2] / "migrations"

log = logging.getLogger(__name__)
# Alembic would describe its own set-up at every look at the schema.
logging.getLogger("alembic").setLevel(logging.WARNING)


def migrate(database: Database) -> bool:
    """Apply what is missing, all or nothing, while any other caller waits. True if anything changed."""
    if database.embedded:
        # Changing SQLite's journal mode fails at once if the database is busy, so callers take turns on a file lock.
        with FileLock(f"{database.url.database}.lock"), database.autocommit() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").close()
    with database.write_locked("migrations") as connection:
        _check_encoding(connection)
        if _is_current(connection):
            return False
        command.upgrade(_config(connection), "head")
        fill_headlines(connection)
    log.info("The database was migrated to this release.")
    return True


def require_current(database: Database) -> None:
    with database.read() as connection:
        if not _is_current(connection):
            raise ConflictError(
                "database_not_migrated", "The database is empty or from an older release. Run `pathwise migrate`."
            )
        _check_encoding(connection)


def _check_encoding(connection: Connection) -> None:
    """Refuse a new database that is not UTF-8. One that already holds data must still open."""
    if connection.dialect.name != "postgresql":
        return
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar_one()
    if encoding == "UTF8":
        return
    if MigrationContext.configure(connection).get_current_revision() is None:
        raise faults.wrong_encoding(encoding)
    log.warning(
        "The database's encoding is %s, so it cannot store every name and id. Move to a UTF8 database.", encoding
    )


def _is_current(connection: Connection) -> bool:
    scripts = ScriptDirectory.from_config(_config(connection))
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise ConflictError(
            "database_too_new",
            f"The database is from a newer release of Pathwise (schema {revision}; this release knows up to "
            f"{scripts.get_current_head()}). Upgrade Pathwise, or restore the backup made before that upgrade.",
        )
    return revision == scripts.get_current_head()


def _config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))  # Alembic interpolates %
    return config
