"""An issuer's public keys, as the service takes them."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pathwise.client.files import opened
from pathwise.errors import InvalidInputError

# A JWK Set, its JSON or PEM as text or bytes, or the `Path` of a file that holds either.
PublicKeys = Mapping[str, Any] | str | bytes | Path

PRIVATE = re.compile(r'PRIVATE KEY|"[dk]"\s*:')


def public_keys(keys: PublicKeys) -> str:
    """The service would refuse a private key too, but by then it would have left this machine."""
    if isinstance(keys, Path | bytes):
        with opened(keys) as (_, file):
            keys = file.read().decode("utf-8-sig", errors="replace")
    text = keys if isinstance(keys, str) else json.dumps(keys)
    if PRIVATE.search(text):
        raise InvalidInputError("invalid_public_key", "That holds a private or shared key. Give only the public key.")
    return text
