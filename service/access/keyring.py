"""The live keys and token issuers, held in memory so that checking a caller needs no database."""

import hmac
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import anyio
from starlette.requests import HTTPConnection

from pathwise.db import issuers, keys
from pathwise.db.database import Database
from pathwise.errors import TooManyError, UnauthenticatedError, UnavailableError
from pathwise.settings import Settings
from service.access import tokens
from service.access.callers import Caller
from service.access.last_use import LastUse
from service.access.throttle import Throttle

ENVIRONMENT_ADMIN = Caller("environment", "admin")
OVERDUE_SECONDS = 2
# The start of a digest finds the candidate, and the whole is then compared in constant time.
LOOKUP_DIGITS = 16

Found = TypeVar("Found")


class _Key(NamedTuple):
    digest: str
    caller: Caller
    expires_at: float


class Keyring:
    def __init__(self, settings: Settings, database: Database) -> None:
        admin_key = settings.admin_key(create=True)
        self._admin_digest = keys.digest(admin_key) if admin_key else None
        self._database = database
        self._trust_seconds = max(settings.key_trust_seconds, OVERDUE_SECONDS)
        self._throttle = Throttle(settings.max_failed_sign_ins)
        self._keys: dict[str, _Key] = {}
        self._issuers: tokens.Issuers = {}
        self._key_use, self._issuer_use = LastUse(database, keys.api_keys), LastUse(database, issuers.token_issuers)
        self._read_at = -math.inf
        self._reading = threading.Lock()
        self._reloading = anyio.Lock()

    def refresh(self) -> None:
        with self._reading:  # one at a time, so that an older read cannot restore a revoked key
            started = time.monotonic()
            self._keys = {
                digest[:LOOKUP_DIGITS]: _Key(digest, _caller(record.id, record), _expiry(record))
                for digest, record in keys.live_by_digest(self._database).items()
            }
            self._issuers = {(record.issuer, record.tenant): record for record in issuers.live(self._database)}
            self._read_at = started

    def refresh_after_change(self) -> None:
        with suppress(UnavailableError):  # the change is committed, so its request must not fail now
            self.refresh()

    def keep_house(self) -> None:
        """The writes that no request should wait for."""
        self._key_use.store()
        self._issuer_use.store()
        if self._issuers:
            issuers.forget_expired_tokens(self._database)

    async def sign_in(self, secret: str, address: str, *, path: str | None = None) -> Caller:
        """With `path`, the secret may also be a signed token for that path.

        Only failures are throttled: many systems share one proxy, and a bad key in one must not stop the rest.
        """
        digest = keys.digest(secret)
        try:
            if caller := self._find(digest):
                return caller
            may_reload = self._throttle.failures(address) < self._throttle.limit
            if path is not None and tokens.SHAPE.fullmatch(secret):
                return await self._holder_of(tokens.Token.parse(secret), path, may_reload=may_reload)
            if may_reload and (caller := await self._reload_and(partial(self._find, digest))):
                return caller
            raise _wrong_key()
        except UnauthenticatedError:
            if self._throttle.count_failure(address) <= self._throttle.limit:
                raise
        raise TooManyError(
            "too_many_failed_sign_ins",
            f"More than {self._throttle.limit} wrong keys or tokens came from this address in a minute "
            "(PATHWISE_MAX_FAILED_SIGN_INS). Check yours; a valid one still works.",
        )

    async def caller_of_digest(self, digest: str) -> Caller:
        """For a session, which keeps the digest of the key that opened it and ends when that key does."""
        caller = self._find(digest) or await self._reload_and(partial(self._find, digest))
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
        key = self._keys.get(digest[:LOOKUP_DIGITS])
        if key is None or not hmac.compare_digest(digest, key.digest):
            return None
        if time.time() >= key.expires_at:
            raise UnauthenticatedError("key_expired", "The API key has expired. Ask an admin for a new one.")
        self._key_use.note(key.caller.key_id)
        return key.caller

    async def _holder_of(self, token: tokens.Token, path: str, *, may_reload: bool) -> Caller:
        issuer = token.signer(self._issuers)
        if issuer is None and may_reload:
            issuer = await self._reload_and(lambda: token.signer(self._issuers))
        if issuer is None:
            raise tokens.unknown_signer()
        token.check(issuer, path)
        if tokens.is_cds_hooks(path):
            once = {"issuer": issuer.issuer, "token_id": token.claims["jti"], "expires_at": token.claims["exp"]}
            if not await anyio.to_thread.run_sync(partial(issuers.spend, self._database, **once)):
                raise tokens.replayed()
        self._issuer_use.note(issuer.id)
        return replace(_caller(f"issuer:{issuer.id}", issuer), subject=token.subject)

    async def _reload_and(self, find: Callable[[], Found]) -> Found:
        """Reload first, since another process may just have added what is sought. Concurrent callers share a reload."""
        asked = time.monotonic()
        if asked - self._read_at < OVERDUE_SECONDS:
            with anyio.move_on_after(OVERDUE_SECONDS), suppress(UnavailableError):
                async with self._reloading:
                    if self._read_at < asked:
                        await anyio.to_thread.run_sync(self.refresh, abandon_on_cancel=True)
        return find()


def _caller(key_id: str, grant: keys.KeyRecord | issuers.IssuerRecord) -> Caller:
    return Caller(key_id, grant.role, None if grant.models is None else frozenset(grant.models), grant.project)


def _expiry(record: keys.KeyRecord) -> float:
    return record.expires_at.timestamp() if record.expires_at else math.inf


def _wrong_key() -> UnauthenticatedError:
    return UnauthenticatedError("unauthenticated", "The API key is wrong or has been revoked. Ask an admin for one.")


def keyring_of(request: HTTPConnection) -> Keyring:
    keyring: Keyring = request.app.state["keyring"]
    return keyring


async def sign_in(request: HTTPConnection, secret: str, *, path: str | None = None) -> Caller:
    client = request.scope.get("client")
    return await keyring_of(request).sign_in(secret.strip(), client[0] if client else "", path=path)
