"""Why a server failed, in our own words. A driver's text can hold SQL, values, hosts and parts of a password."""

import re

from pathwise.db.pulse import NoAnswerError
from pathwise.errors import InvalidInputError, UnavailableError

DISK_FULL = ("53100", "SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
PAST_A_LIMIT = "54"  # a class of errors that are no outage, so that trying again cannot help
READ_ONLY = ("25006", "SQLITE_READONLY")
# The second is "no schema has been selected to create in", which a role gets that may not use the schema.
NOT_PERMITTED = ("42501", "3F000")

# A failed connection has no error code, so it is known by these phrases.
CONNECTION_FAULTS = re.compile(
    "password authentication failed|SASL authentication failed|no password supplied|no pg_hba.conf entry"
    "|root certificate file|certificate verify failed|does not match host name|server does not support SSL"
    "|does not exist|no such database|too many clients|unsupported startup parameter"
    "|unrecognized configuration parameter|invalid [a-z_]+ value|bad value for connect_timeout|failed to resolve host"
)
BROKER_FAULTS = {
    "mismatch, certificate is not valid": "its certificate is for another host than the one in PATHWISE_BROKER_URL",
    "certificate has expired": "its certificate has expired",
    "certificate verify failed": (
        "its certificate is not trusted. For a private authority, add ?ssl_ca_certs=FILE to PATHWISE_BROKER_URL"
    ),
    "certificate required": "it wants a client certificate. Add ssl_certfile and ssl_keyfile to PATHWISE_BROKER_URL",
    "invalid username-password": "it refuses the password in PATHWISE_BROKER_URL",
    "authenticat": "it wants a password, and PATHWISE_BROKER_URL has none",
    "db index is out of range": "it has no database with the number in PATHWISE_BROKER_URL",
}


class ReadOnlyError(UnavailableError):
    """The database answers, but stores nothing."""


def state_of(cause: BaseException | None) -> str | None:
    return getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None)


def database_fault(cause: BaseException | None) -> UnavailableError:
    state = state_of(cause)
    if state in DISK_FULL:
        return UnavailableError(
            "storage_full", "The database's disk is full, so nothing was stored. Free some space and try again."
        )
    if state in READ_ONLY:
        return read_only()
    if state in NOT_PERMITTED:
        return UnavailableError(
            "database_permission_denied",
            "The role in PATHWISE_DATABASE_URL lacks a permission. To migrate, it must own Pathwise's tables and be "
            "able to create tables (GRANT USAGE, CREATE ON SCHEMA public). To serve, it needs SELECT, INSERT, UPDATE "
            "and DELETE on them.",
        )
    known = CONNECTION_FAULTS.search(str(cause))
    reason = "it does not answer" if isinstance(cause, NoAnswerError) else state or (known and known[0])
    return UnavailableError(
        "database_unavailable",
        f"The database is not available ({reason or 'no connection'}). "
        "Check that it is running and set up right, then try again.",
    )


def read_only() -> ReadOnlyError:
    return ReadOnlyError(
        "database_unavailable",
        "The database is read-only, so nothing can be stored. Make it writable, or connect to the primary.",
    )


def wrong_encoding(encoding: str) -> InvalidInputError:
    return InvalidInputError(
        "database_encoding",
        f"The database's encoding is {encoding}, which cannot hold every name and id. Make one with "
        "`createdb --encoding=UTF8 --locale=C --template=template0 NAME`.",
    )


def broker_fault(cause: BaseException) -> str:
    text = str(cause).lower()
    return next((reason for phrase, reason in BROKER_FAULTS.items() if phrase in text), "it does not answer")
