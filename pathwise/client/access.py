"""The client's calls for API keys, projects and the issuers of signed tokens."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of
from pathwise.errors import InvalidInputError
from pathwise.local.files import opened

# A JWK Set, its JSON or PEM as text or bytes, or the `Path` of a file that holds either.
PublicKeys = Mapping[str, Any] | str | bytes | Path

PRIVATE = re.compile(r'PRIVATE KEY|"[dk]"\s*:')


class AccessCalls:
    _service: Connection

    def create_key(
        self,
        name: str,
        *,
        role: str,
        models: Sequence[str] | None = None,
        project: str | None = None,
        expires_at: datetime | str | None = None,
    ) -> Json:
        """The answer's `key` is never shown again."""
        later = {"project": project, "expires_at": expires_at and str(expires_at)}
        body = {"name": name, "role": role, "models": models} | {key: value for key, value in later.items() if value}
        return self._service.call("POST", "keys", body=body)

    def keys(self) -> Iterator[Json]:
        return self._service.items("keys")

    def revoke_key(self, key: Ref) -> Json:
        return self._service.call("DELETE", "keys", id_of(key))

    def projects(self) -> list[str]:
        return [project["name"] for project in self._service.items("projects")]

    def register_issuer(self, issuer: str, *, keys: PublicKeys, audience: str, role: str, **limits: Any) -> Json:
        """Accept an issuer's signed tokens. `limits` are `models`, `project` and `tenant`."""
        body = {"issuer": issuer, "keys": _as_text(keys), "audience": audience, "role": role, **limits}
        return self._service.call("POST", "issuers", body=body)

    def issuers(self) -> Iterator[Json]:
        return self._service.items("issuers")

    def rotate_issuer(self, issuer: Ref, *, keys: PublicKeys) -> Json:
        """Replace all of its keys."""
        return self._service.call("PUT", "issuers", id_of(issuer), "keys", body={"keys": _as_text(keys)})

    def remove_issuer(self, issuer: Ref) -> Json:
        return self._service.call("DELETE", "issuers", id_of(issuer))


def _as_text(keys: PublicKeys) -> str:
    """The service would refuse a private key too, but by then it would have left this machine."""
    if isinstance(keys, Path | bytes):
        with opened(keys) as (_, file):
            keys = file.read().decode("utf-8-sig", errors="replace")
    text = keys if isinstance(keys, str) else json.dumps(keys)
    if PRIVATE.search(text):
        raise InvalidInputError("invalid_public_key", "That holds a private or shared key. Give only the public key.")
    return text
