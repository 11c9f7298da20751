"""How long an upgrade keeps the service stopped, when its audit trail is long."""

import time
from contextlib import closing

from sqlalchemy import func, select, text

from benchmarks.harness import Run, SkippedError, benchmark
from pathwise.db.audit import audit_events
from pathwise.db.database import Database
from pathwise.db.migrating import migrate
from pathwise.settings import Settings
from tests.compatibility.make import RELEASES_FOLDER, restore
from tests.support.servers import Postgres, program

# Copies of one of the release's own prediction events, under 20 keys and 10 versions.
MULTIPLY = text("""
    WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < :events)
    INSERT INTO audit_events (id, time, action, key_id, request_id, model_id, model_name, model_version, size, detail)
    SELECT substr(id, 1, 14) || (100000000000000000 + n), time, action, 'key-' || (n % 20), 'request-' || n,
        model_id, model_name, 1 + n % 10, size, detail
    FROM numbers, (SELECT * FROM audit_events WHERE action = 'prediction' ORDER BY id LIMIT 1) AS event
""")


@benchmark("migrate-audit")
def migrate_audit(run: Run) -> None:
    """A database of release 0.1.0 with a million simulated audit events is migrated, on SQLite and on PostgreSQL."""
    _time_migration(run, "SQLite", restore(RELEASES_FOLDER / "0.1.0", run.scratch / "embedded"))
    try:
        program("postgres")
    except RuntimeError as missing:
        raise SkippedError(str(missing)) from None
    with Postgres() as postgres:
        settings = restore(RELEASES_FOLDER / "0.1.0-postgresql", run.scratch, postgres.new_url())
        _time_migration(run, "PostgreSQL", settings)


def _time_migration(run: Run, side: str, settings: Settings) -> None:
    events, count = run.size(1_000_000, tiny=100), select(func.count()).select_from(audit_events)
    with closing(Database(settings)) as database:
        with database.write() as connection:
            connection.execute(MULTIPLY, {"events": events})
            before = connection.execute(count).scalar_one()
        start = time.perf_counter()
        migrate(database)
        seconds = time.perf_counter() - start
        with database.read() as connection:
            assert connection.execute(count).scalar_one() == before > events
    run.figure(f"seconds to migrate {events:,} audit events on {side}", seconds)
