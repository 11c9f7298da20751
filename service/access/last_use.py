"""When each key or issuer was last used. A request only notes it in memory, and a background task stores it."""

import math
import time

from sqlalchemy import Table

from pathwise.db import keys
from pathwise.db.database import Database

STORED_EVERY_SECONDS = 60


class LastUse:
    def __init__(self, database: Database, table: Table) -> None:
        self._database, self._table = database, table
        self._used: dict[str, float] = {}
        self._stored: dict[str, float] = {}

    def note(self, holder_id: str) -> None:
        self._used[holder_id] = time.monotonic()

    def store(self) -> None:
        """A first use is stored at once, and a busy key's once a minute."""
        for holder_id, used in self._used.copy().items():
            if used - self._stored.get(holder_id, -math.inf) >= STORED_EVERY_SECONDS:
                keys.note_use(self._database, self._table, holder_id=holder_id, seconds_ago=time.monotonic() - used)
                self._stored[holder_id] = used
