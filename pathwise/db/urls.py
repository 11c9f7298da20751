"""The options in the database's and the broker's URL. A refusal never repeats what may be a part of a password."""

import difflib
import inspect
import math
import re
import ssl
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from psycopg import pq
from redis import SSLConnection
from sqlalchemy import URL, exc, make_url

from pathwise.errors import InvalidInputError

DATABASE, BROKER = "PATHWISE_DATABASE_URL", "PATHWISE_BROKER_URL"
SHAPES = {DATABASE: "postgresql://user:password@host:5432/database", BROKER: "redis://:password@host:6379/0"}

# Without these, a lost network connection would hang a request for as long as TCP keeps trying.
POSTGRESQL_TIMEOUTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": "10000",
}
# kombu's own default for rediss:// is to accept any certificate.
VERIFIED = {"ssl_cert_reqs": "required", "ssl_check_hostname": "true"}


def _seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError
    return float(text)


def _flag(text: str) -> bool:
    return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}[text.lower()]


# Redis clients take these in a URL, but kombu takes them only as options of its transport.
TRANSPORT_OPTIONS: dict[str, tuple[Callable[[str], object], str]] = {
    "socket_timeout": (_seconds, "a number of seconds above 0"),
    "socket_connect_timeout": (_seconds, "a number of seconds above 0"),
    "health_check_interval": (int, "a whole number of seconds"),
    "socket_keepalive": (_flag, "true or false"),
    "retry_on_timeout": (_flag, "true or false"),
    "client_name": (str, "text"),
}
TLS_OPTIONS = [name for name in inspect.signature(SSLConnection.__init__).parameters if name.startswith("ssl_")]
KOMBU_OPTIONS = ["connect_timeout", "credential_provider", "failover_strategy", "heartbeat"]


@dataclass(frozen=True)
class Broker:
    url: str = field(repr=False)
    transport_options: dict[str, Any]


def postgresql_url(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise malformed(DATABASE) from None
    if "@" in (url.host or ""):
        raise malformed(DATABASE)
    _require_known(DATABASE, text, url.query, [option.keyword.decode() for option in pq.Conninfo.get_defaults()])
    return url.set(query={**POSTGRESQL_TIMEOUTS, **url.query})


def connection_options(url: URL) -> dict[str, Any]:
    """What psycopg connects with. A pooler may hand a prepared statement to another client, so none is made."""
    try:
        _, options = url.get_dialect()().create_connect_args(url)
    except exc.ArgumentError:
        raise malformed(DATABASE) from None
    return {**options, "autocommit": True, "prepare_threshold": None}


def redis_broker(text: str) -> Broker:
    """kombu tries URLs that are joined by semicolons in turn, and each must be verified."""
    servers = [_redis_server(url) for url in re.split(r";(?=rediss?://)", text)]
    return Broker(";".join(server.url for server in servers), servers[0].transport_options)


def malformed(setting: str) -> InvalidInputError:
    return _refusal(
        setting, f"it must look like {SHAPES[setting]}. In a password, write @ / ? # ; as %40 %2F %3F %23 %3B"
    )


def _redis_server(text: str) -> Broker:
    try:
        parts = urlsplit(text)
        parts.port  # noqa: B018  (raises unless it is a number)
    except ValueError:
        raise malformed(BROKER) from None
    if ";" in text or "@" in parts.fragment or not re.fullmatch(r"/*\d*/?", parts.path):
        raise malformed(BROKER)
    options = dict(parse_qsl(parts.query))
    _require_known(BROKER, text, options, [*TRANSPORT_OPTIONS, *TLS_OPTIONS, *KOMBU_OPTIONS])
    transport = {name: _converted(name, options.pop(name)) for name in TRANSPORT_OPTIONS if name in options}
    if parts.scheme == "rediss" or options.keys() & TLS_OPTIONS:
        options = VERIFIED | options
        _check_tls(options)
    return Broker(f"{parts.scheme}://{parts.netloc}{parts.path}?{urlencode(options)}".rstrip("?"), transport)


def _converted(name: str, text: str) -> object:
    convert, expected = TRANSPORT_OPTIONS[name]
    try:
        return convert(text)
    except (ValueError, KeyError):
        raise _refusal(BROKER, f"`{name}` must be {expected}") from None


def _check_tls(options: dict[str, str]) -> None:
    # kombu would take any other spelling as leave to verify nothing.
    if not re.fullmatch("required|optional|none|CERT_(REQUIRED|OPTIONAL|NONE)", options["ssl_cert_reqs"]):
        raise _refusal(BROKER, "`ssl_cert_reqs` must be required or none")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if "ssl_ca_certs" in options:
            context.load_verify_locations(options["ssl_ca_certs"])
    except OSError:
        raise _refusal(BROKER, "`ssl_ca_certs` must name a readable file of PEM certificates") from None


def _require_known(setting: str, text: str, options: Collection[str], known: list[str]) -> None:
    for name in options:
        if name in known:
            continue
        # A password with a bare ? or & in it is cut there, and its rest looks like an option.
        if "@" in text.partition("?")[2] or "password" in options:
            raise _refusal(setting, "an option is not known. Check the spelling, and percent-encode the password")
        near = difflib.get_close_matches(name, known, n=1)
        cure = f"Write `{near[0]}` if you meant that" if near else "Remove it"
        raise _refusal(setting, f"`{name}` is not a known option. {cure}")


def _refusal(setting: str, reason: str) -> InvalidInputError:
    return InvalidInputError("invalid_setting", f"{setting}: {reason}.")
