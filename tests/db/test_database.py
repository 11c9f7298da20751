import pytest
from sqlalchemy import delete, insert, select, text, update

from pathwise.db.schema import workers

WORKER = {"id": "w", "host": "here", "alive_until": 1.0}


def hosts(database):
    with database.read() as connection:
        return connection.scalars(select(workers.c.host)).all()


@pytest.mark.parametrize(
    "change",
    [
        insert(workers).values(WORKER | {"id": "other"}),
        update(workers).values(host="there"),
        delete(workers),
        text("WITH unused AS (SELECT 1) DELETE FROM workers"),
        text("DROP TABLE workers"),
        text("PRAGMA journal_mode = DELETE"),
    ],
    ids=["insert", "update", "delete", "with", "drop", "pragma"],
)
def test_a_read_runs_no_change(database, change):
    with database.autocommit() as connection:
        connection.execute(insert(workers), WORKER)
    with pytest.raises(RuntimeError, match="only queries"), database.read() as connection:
        connection.execute(change)
    with database.write(), pytest.raises(RuntimeError, match="only queries"), database.read() as connection:
        connection.execute(change)
    assert hosts(database) == ["here"]


def test_a_transaction_sees_its_changes_in_a_read_and_can_write_after_it(database):
    with database.write() as connection:
        connection.execute(insert(workers), WORKER)
        assert hosts(database) == ["here"]
        connection.execute(update(workers).values(host="there"))
    assert hosts(database) == ["there"]


def test_autocommit_commits_before_its_block_ends(database):
    with database.autocommit() as connection:
        connection.execute(insert(workers), WORKER)
        assert hosts(database) == ["here"]  # on another connection
