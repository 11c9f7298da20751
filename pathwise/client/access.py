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
        """Make an API key.

        Args:
            name: Who or what will hold it.
            role: "predict", "train", "monitor" or "admin".
            models: The only names that it may use. Default: all.
            project: The project that it works in.
            expires_at: When it stops working. Default: never.

        Returns:
            Its `id` and the `key` itself, which is never shown again.

        Raises:
            InvalidInputError: There is no such role, or the time has passed.

        Example:
            >>> client.create_key("ward-7", role="predict", models=["wdbc"])["key"]
            'pw_...'
        """
        later = {"project": project, "expires_at": expires_at and str(expires_at)}
        body = {"name": name, "role": role, "models": models} | {key: value for key, value in later.items() if value}
        return self._service.call("POST", "keys", body=body)

    def keys(self) -> Iterator[Json]:
        """List the API keys.

        Returns:
            Each one's `id`, `name` and `role`, newest first, and never the key itself.

        Raises:
            ForbiddenError: The key is no admin's.

        Example:
            >>> _ = client.create_key("ward-8", role="predict")
            >>> next(client.keys())["name"]
            'ward-8'
        """
        return self._service.items("keys")

    def revoke_key(self, key: Ref) -> Json:
        """Stop a key from working, for good.

        Args:
            key: Its dict or its id.

        Returns:
            The key's record.

        Raises:
            NotFoundError: There is no such key.

        Example:
            >>> client.revoke_key(client.create_key("lost", role="predict"))["name"]
            'lost'
        """
        return self._service.call("DELETE", "keys", id_of(key))

    def projects(self) -> list[str]:
        """List the projects.

        Returns:
            Their names.

        Raises:
            ForbiddenError: The key is no admin's.

        Example:
            >>> client.projects()
            ['default']
        """
        return [project["name"] for project in self._service.items("projects")]

    def register_issuer(self, issuer: str, *, keys: PublicKeys, audience: str, role: str, **limits: Any) -> Json:
        """Accept the tokens that an EHR or another system signs.

        Args:
            issuer: The `iss` of its tokens.
            keys: Its public keys: a JWK Set, JSON or PEM as text or bytes, or the `Path` of a file.
            audience: The address of this service, as its tokens have it in `aud`.
            role: What its tokens may do.
            **limits: `models`, `project` and `tenant`.

        Returns:
            The issuer, with its `id`.

        Raises:
            InvalidInputError: A key is private or cannot be read.
            ConflictError: The issuer is registered already.

        Example:
            >>> client.register_issuer(
            ...     "https://lab.example", keys=public_key, audience="https://pathwise.example", role="predict"
            ... )["role"]
            'predict'
        """
        body = {"issuer": issuer, "keys": _as_text(keys), "audience": audience, "role": role, **limits}
        return self._service.call("POST", "issuers", body=body)

    def issuers(self) -> Iterator[Json]:
        """List the issuers of signed tokens.

        Returns:
            Each issuer, newest first.

        Raises:
            ForbiddenError: The key is no admin's.

        Example:
            >>> "https://ehr.example" in [each["issuer"] for each in client.issuers()]
            True
        """
        return self._service.items("issuers")

    def rotate_issuer(self, issuer: Ref, *, keys: PublicKeys) -> Json:
        """Replace all of an issuer's keys.

        Args:
            issuer: Its dict or its id.
            keys: The new public keys, as in `register_issuer`.

        Returns:
            The issuer.

        Raises:
            NotFoundError: There is no such issuer.
            InvalidInputError: A key is private or cannot be read.

        Example:
            >>> client.rotate_issuer(issuer, keys=public_key)["issuer"]
            'https://ehr.example'
        """
        return self._service.call("PUT", "issuers", id_of(issuer), "keys", body={"keys": _as_text(keys)})

    def remove_issuer(self, issuer: Ref) -> Json:
        """Stop accepting an issuer's tokens.

        Args:
            issuer: Its dict or its id.

        Returns:
            The issuer's record.

        Raises:
            NotFoundError: There is no such issuer.

        Example:
            >>> old = client.register_issuer("old", keys=public_key, audience="https://our.example", role="predict")
            >>> client.remove_issuer(old)["issuer"]
            'old'
        """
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
