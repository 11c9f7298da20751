"""The live keys, held in memory so that checking one needs no database."""

import hmac
import math
import threading
import time
from contextlib import suppress

import anyio
from starlette.requests import HTTPConnection

from pathwise.db import keys
from pathwise.db.database import Database
from pathwise.errors import TooManyError, UnauthenticatedError, UnavailableError
from pathwise.settings import Settings
from service.access.callers import Caller
from service.access.throttle import Throttle

ENVIRONMENT_ADMIN = Caller("environment", "admin")
OVERDUE_SECONDS = 2
# The start of a digest finds the candidate, and the whole is then compared in constant time.
LOOKUP_DIGITS = 16


class Keyring:
    def __init__(self, settings: Settings, database: Database) -> None:
        admin_key = settings.admin_key(create=True)
        self._admin_digest = keys.digest(admin_key) if admin_key else None
        self._database = database
        self._trust_seconds = max(settings.key_trust_seconds, OVERDUE_SECONDS)
        self._throttle = Throttle(settings.max_failed_sign_ins)
        self._stored: dict[str, tuple[str, Caller]] = {}
        self._read_at = -math.inf
        self._reading = threading.Lock()
        self._reloading = anyio.Lock()

    def refresh(self) -> None:
        with self._reading:  # one at a time, so that an older read cannot restore a revoked key
            started = time.monotonic()
            self._stored = {
                digest[:LOOKUP_DIGITS]: (digest, _caller(record))
                for digest, record in keys.live_by_digest(self._database).items()
            }
            self._read_at = started

    async def sign_in(self, key: str, address: str) -> Caller:
        """Only failures are throttled: many systems share one proxy, and a bad key in one must not stop the rest."""
        digest = keys.digest(key)
        caller = self._find(digest)
        if caller is None and self._throttle.failures(address) < self._throttle.limit:
            caller = await self._reload_and_find(digest)
        if caller is not None:
            return caller
        if self._throttle.count_failure(address) > self._throttle.limit:
            raise TooManyError(
                "too_many_failed_sign_ins",
                f"More than {self._throttle.limit} wrong keys came from this address in a minute "
                "(PATHWISE_MAX_FAILED_SIGN_INS). Check the key; a valid one still works.",
            )
        raise _wrong_key()

    async def caller_of_digest(self, digest: str) -> Caller:
        """For a session, which keeps the digest of the key that opened it and ends when that key does."""
        caller = self._find(digest) or await self._reload_and_find(digest)
        if caller is None:
            raise _wrong_key()
        return caller

    def _find(self, digest: str) -> Caller | None:
        if self._admin_digest is not None and hmac.compare_digest(digest, self._admin_digest):
            return ENVIRONMENT_ADMIN
        if time.monotonic() - self._read_at > self._trust_seconds:
            raise UnavailableError(
                "keys_unverifiable",
                "Keys cannot be checked: the database has not answered within PATHWISE_KEY_TRUST_SECONDS. "
                "Bring it back, then try again.",
            )
        expected, caller = self._stored.get(digest[:LOOKUP_DIGITS], ("", None))
        return caller if hmac.compare_digest(digest, expected) else None

    async def _reload_and_find(self, digest: str) -> Caller | None:
        """Reload the keys, since another process may just have made this one. Concurrent callers share one reload."""
        asked = time.monotonic()
        if asked - self._read_at < OVERDUE_SECONDS:
            with anyio.move_on_after(OVERDUE_SECONDS), suppress(UnavailableError):
                async with self._reloading:
                    if self._read_at < asked:
                        await anyio.to_thread.run_sync(self.refresh, abandon_on_cancel=True)
        return self._find(digest)


def _caller(record: keys.KeyRecord) -> Caller:
    return Caller(record.id, record.role, None if record.models is None else frozenset(record.models), record.project)


def _wrong_key() -> UnauthenticatedError:
    return UnauthenticatedError("unauthenticated", "The API key is wrong or has been revoked. Ask an admin for one.")


def keyring_of(request: HTTPConnection) -> Keyring:
    keyring: Keyring = request.app.state["keyring"]
    return keyring


async def sign_in(request: HTTPConnection, key: str) -> Caller:
    client = request.scope.get("client")
    return await keyring_of(request).sign_in(key.strip(), client[0] if client else "")
