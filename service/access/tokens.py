"""Checks a signed token (JWT) against a registered issuer. Nothing that a token points to or carries is a key here."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jwt

from pathwise.db.issuers import IssuerRecord
from pathwise.errors import UnauthenticatedError
from service.access.public_keys import ALGORITHMS, algorithms_of, loaded

CDS_HOOKS = "/cds-services"
# An issuer whose clock is a little ahead makes tokens that start in our future.
CLOCK_AHEAD_SECONDS = 30
# An `exp` in milliseconds would never come.
LONGEST_LIFE_DAYS = 366
LONGEST_SUBJECT = 255  # as OpenID Connect has it

SHAPE = re.compile(r"ey[\w-]+\.[\w-]+\.[\w-]*", re.ASCII)

Issuers = Mapping[tuple[str, str | None], IssuerRecord]


@dataclass(frozen=True)
class Token:
    """What a token says of itself. None of it counts until `signer` has found who signed it."""

    text: str
    header: dict[str, Any]
    claims: dict[str, Any]

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            parts = jwt.decode_complete(text, options={"verify_signature": False})
        except (jwt.PyJWTError, ValueError, RecursionError):
            raise _invalid("It cannot be read as a JWT. Send the three parts as the issuer made them.") from None
        if parts["header"].get("alg") not in ALGORITHMS:
            raise _invalid(f"It must be signed with one of {', '.join(ALGORITHMS)}.")
        if not isinstance(parts["payload"].get("iss"), str):
            raise _invalid("It needs `iss`, the name under which its issuer is registered.")
        return cls(text, parts["header"], parts["payload"])

    @property
    def subject(self) -> str | None:
        """`sub`, in a form that the audit trail can hold."""
        named = self.claims.get("sub")
        if type(named) not in (str, int):
            return None
        return "".join(filter(str.isprintable, str(named)[:LONGEST_SUBJECT]))

    def signer(self, issuers: Issuers) -> IssuerRecord | None:
        name, tenant = self.claims["iss"], self.claims.get("tenant")
        issuer = (isinstance(tenant, str) and issuers.get((name, tenant))) or issuers.get((name, None))
        return issuer if issuer and any(map(self._is_signed_by, issuer.keys)) else None

    def check(self, issuer: IssuerRecord, path: str) -> None:
        """Refuse a token that is not meant for this path, or not for now."""
        self._check_times()
        if is_cds_hooks(path):
            self._check_for_cds_hooks()
        expected, named = _audience(issuer.audience, path), self.claims.get("aud")
        if expected not in (named if isinstance(named, list) else [named]):
            raise _invalid(f"Its `aud` must be {expected!r} here.")

    def _is_signed_by(self, key: dict[str, str]) -> bool:
        if "kid" in key and self.header.get("kid", key["kid"]) != key["kid"]:  # a key from PEM has no name
            return False
        try:
            jwt.PyJWS().decode(self.text, loaded(key), algorithms=algorithms_of(key))
        except jwt.PyJWTError:
            return False
        return True

    def _check_times(self) -> None:
        now, times = time.time(), {name: self.claims[name] for name in ("exp", "nbf", "iat") if name in self.claims}
        if "exp" not in times or any(type(value) not in (int, float) for value in times.values()):
            raise _invalid("It needs `exp`. That, `nbf` and `iat` must be numbers: seconds since 1970.")
        expires = times.pop("exp")
        if not expires > now:
            raise UnauthenticatedError("token_expired", "The token has expired. Make a new one, or check the clocks.")
        if expires > now + LONGEST_LIFE_DAYS * 86400:
            raise _invalid(f"Its `exp` is over {LONGEST_LIFE_DAYS} days ahead. Give it in seconds since 1970.")
        if not all(start <= now + CLOCK_AHEAD_SECONDS for start in times.values()):
            raise _invalid("It is not valid yet: its `nbf` or `iat` is in the future. Check the clocks.")

    def _check_for_cds_hooks(self) -> None:
        """What CDS Hooks 2.0 requires under "Trusting CDS Clients"."""
        token_id = self.claims.get("jti")
        present = {
            "the header `kid`": "kid" in self.header,
            "the header `typ` with the value JWT": str(self.header.get("typ")).upper() == "JWT",
            "`iat`": "iat" in self.claims,
            "`jti` as text": isinstance(token_id, str) and token_id != "",
        }
        if lacking := [what for what, there in present.items() if not there]:
            raise _invalid(f"CDS Hooks requires {', '.join(lacking)}.")


def is_cds_hooks(path: str) -> bool:
    return _is_under(path, CDS_HOOKS)


def unknown_signer() -> UnauthenticatedError:
    """One answer for a wrong issuer and a wrong signature, so that a stranger cannot learn who is registered."""
    return _invalid("No registered issuer has signed it. Check its `iss`, `tenant` and `kid` against GET /issuers.")


def replayed() -> UnauthenticatedError:
    detail = "A token with this `jti` has been used, or has expired. CDS Hooks needs a new one for each request."
    return UnauthenticatedError("token_replayed", detail)


def _audience(registered: str, path: str) -> str:
    """For CDS Hooks it is the called URL, built from the registered one since a caller can forge the Host header.

    An audience that is itself a CDS Hooks URL covers only what lies under it. Otherwise that URL's token, which is
    good for one request, could be used again and again on the other routes.
    """
    hooks = re.search(rf"(?<!/){CDS_HOOKS}(/.*)?$", registered)
    if hooks and not _is_under(path, hooks[0].rstrip("/")):
        raise _invalid(f"Its issuer is registered only for {registered!r} and the paths under it.")
    if not is_cds_hooks(path):
        return registered
    return (registered[: hooks.start()] if hooks else registered.rstrip("/")) + path


def _is_under(path: str, folder: str) -> bool:
    return path == folder or path.startswith(f"{folder}/")


def _invalid(reason: str) -> UnauthenticatedError:
    return UnauthenticatedError("invalid_token", f"The token is refused. {reason}")
