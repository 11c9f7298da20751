"""An issuer's public keys: read from a JWK Set or from PEM, checked, and kept as JSON Web Keys."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import orjson
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from jwt import PyJWTError
from jwt.algorithms import ECAlgorithm, RSAAlgorithm

from pathwise.errors import InvalidInputError

Jwk = dict[str, str]

RSA_ALGORITHMS = ("RS384", "RS256")
CURVE_ALGORITHMS = {"P-384": "ES384", "P-256": "ES256"}
ALGORITHMS = (*RSA_ALGORITHMS, *CURVE_ALGORITHMS.values())
RSA_BITS = range(2048, 16384 + 1)
LEAST_RSA_EXPONENT = 65537
MOST_KEYS = 20
LONGEST_KEY_ID = 200

_PRIVATE_MEMBERS = frozenset({"d", "p", "q", "dp", "dq", "qi", "oth", "k"})
_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z ]+)-----[^-]*-----END \1-----")
_UNREADABLE = (PyJWTError, UnsupportedAlgorithm, ValueError, TypeError, KeyError)


def read_keys(given: str | Mapping[str, Any] | list[Any]) -> list[Jwk]:
    """From PEM, a JWK Set, its list of keys, or one JWK; JSON may come as text. Encryption keys are left out."""
    if isinstance(given, str) and given.lstrip().startswith(("{", "[")):
        given = _parsed(given)
    if isinstance(given, str):
        keys = _from_pem(given)
    else:
        keys = _from_jwks(given.get("keys", [given]) if isinstance(given, Mapping) else given)
    if not 1 <= len(keys) <= MOST_KEYS:
        raise _refusal(f"Give 1 to {MOST_KEYS} public signing keys, as a JWK Set or as PEM. A URL is never fetched.")
    names = [key["kid"] for key in keys if "kid" in key]
    if len(set(names)) < len(names):
        raise _refusal("Two keys have the same `kid`. Give each its own.")
    return keys


def algorithms_of(key: Jwk) -> tuple[str, ...]:
    """The key decides which algorithms it may check, never the token."""
    if "alg" in key:
        return (key["alg"],)
    return RSA_ALGORITHMS if key["kty"] == "RSA" else (CURVE_ALGORITHMS[key["crv"]],)


def loaded(key: Mapping[str, Any]) -> Any:
    return _load(orjson.dumps(key).decode())


@lru_cache(maxsize=1024)
def _load(text: str) -> object:
    return (RSAAlgorithm if orjson.loads(text)["kty"] == "RSA" else ECAlgorithm).from_jwk(text)


def _parsed(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        raise _refusal("The keys are not valid JSON. Copy the JWK Set again.") from None


def _from_pem(text: str) -> list[Jwk]:
    if "PRIVATE KEY" in text:
        raise _private()
    blocks = list(_PEM_BLOCK.finditer(text))
    if len(blocks) > 1 and any(block[1] == "CERTIFICATE" for block in blocks):
        # In a chain, the authority's key would be trusted to sign tokens too.
        raise _refusal("Give one certificate alone, without its chain, or give public keys.")
    try:
        keys = [
            x509.load_pem_x509_certificate(block[0].encode()).public_key()
            if block[1] == "CERTIFICATE"
            else load_pem_public_key(block[0].encode())
            for block in blocks
        ]
    except _UNREADABLE:
        raise _refusal("The PEM text cannot be read as a public key or a certificate. Copy it again.") from None
    return [_checked(key) for key in keys]


def _from_jwks(given: object) -> list[Jwk]:
    if not isinstance(given, list) or not all(isinstance(key, dict) for key in given):
        raise _refusal('A JWK Set looks like {"keys": [{"kty": "EC", ...}]}.')
    if any(key.keys() & _PRIVATE_MEMBERS for key in given):
        raise _private()
    return [_from_jwk(key) for key in given if key.get("use", "sig") == "sig"]


def _from_jwk(given: dict[str, Any]) -> Jwk:
    try:
        public = loaded(given)
    except _UNREADABLE:
        raise _refusal(
            "A key cannot be read. It needs `kty` RSA with `n` and `e`, or EC with `crv`, `x` and `y`."
        ) from None
    key = _checked(public)
    if "alg" in given:
        if given["alg"] not in algorithms_of(key):
            raise _refusal(
                f"A key's `alg` must fit it: {' or '.join(algorithms_of(key))}. Correct it, or leave it out."
            )
        key["alg"] = given["alg"]
    if "kid" in given:
        if not isinstance(given["kid"], str) or len(given["kid"]) > LONGEST_KEY_ID or not given["kid"].isprintable():
            raise _refusal(f"A key's `kid` must be one line of up to {LONGEST_KEY_ID} characters.")
        key["kid"] = given["kid"]
    return key


def _checked(key: object) -> Jwk:
    if isinstance(key, RSAPublicKey):
        if key.key_size not in RSA_BITS or key.public_numbers().e < LEAST_RSA_EXPONENT:
            raise _refusal(
                f"An RSA key needs {RSA_BITS[0]} to {RSA_BITS[-1]} bits and an exponent of at least "
                f"{LEAST_RSA_EXPONENT}. Ask the issuer for such a key."
            )
        members = RSAAlgorithm.to_jwk(key, as_dict=True)
        return {name: members[name] for name in ("kty", "n", "e")}
    if isinstance(key, EllipticCurvePublicKey) and key.curve.name in ("secp256r1", "secp384r1"):
        return dict(ECAlgorithm.to_jwk(key, as_dict=True))
    raise _refusal("Only RSA keys, and elliptic keys on P-384 or P-256, are accepted. Ask the issuer for one.")


def _private() -> InvalidInputError:
    return _refusal("That holds a private or shared key, which must stay with its owner. Send only the public key.")


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_public_key", detail)
