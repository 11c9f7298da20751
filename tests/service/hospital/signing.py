"""Keys and tokens, put together from `cryptography`'s primitives and not by the library that checks them."""

import base64
import hmac
import json
import time
import uuid
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils

AUDIENCE = "https://pathwise.invalid"
RSA = rsa.generate_private_key(65537, 2048)
KEYS = {"RS": RSA, "ES384": ec.generate_private_key(ec.SECP384R1()), "ES256": ec.generate_private_key(ec.SECP256R1())}
STRANGER = ec.generate_private_key(ec.SECP384R1())


def encoded(value):
    if isinstance(value, dict):
        value = json.dumps(value).encode()
    return base64.urlsafe_b64encode(value).rstrip(b"=").decode()


def jwk(key, **more):
    numbers, size = key.public_key().public_numbers(), (key.key_size + 7) // 8
    if isinstance(key, rsa.RSAPrivateKey):
        return {"kty": "RSA", "n": encoded(numbers.n.to_bytes(size)), "e": encoded(numbers.e.to_bytes(3)), **more}
    point = {"x": encoded(numbers.x.to_bytes(size)), "y": encoded(numbers.y.to_bytes(size))}
    return {"kty": "EC", "crv": f"P-{key.key_size}", **point, **more}


def pem(key):
    form = serialization.PublicFormat.SubjectPublicKeyInfo
    return key.public_key().public_bytes(serialization.Encoding.PEM, form).decode()


def private_pem(key):
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(*form).decode()


def certificate(key):
    name = x509.Name.from_rfc4514_string("CN=ehr")
    start, end = datetime(2020, 1, 1, tzinfo=UTC), datetime(2040, 1, 1, tzinfo=UTC)
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, start, end).sign(key, hashes.SHA256())
    return made.public_bytes(serialization.Encoding.PEM).decode()


def signature(message, alg, key):
    if alg.lower() == "none":
        return b""
    digest = getattr(hashes, f"SHA{alg[2:]}")()
    if alg.startswith("HS"):  # with the public key as the secret, which a careless service would accept
        return hmac.digest(pem(RSA).encode(), message, digest.name)
    if alg.startswith("RS"):
        return key.sign(message, padding.PKCS1v15(), digest)
    halves = utils.decode_dss_signature(key.sign(message, ec.ECDSA(digest)))
    return b"".join(half.to_bytes(key.key_size // 8) for half in halves)


def token(issuer, alg="ES384", key=None, header=(), **changes):
    """Times are in seconds from now, and None leaves a field out."""
    kid = alg if alg in KEYS else "RS"
    header = {"alg": alg, "typ": "JWT", "kid": kid} | dict(header)
    claims = {"iss": issuer["issuer"], "aud": AUDIENCE, "exp": 300, "iat": 0, "jti": uuid.uuid4().hex} | changes
    claims |= {name: int(time.time()) + claims[name] for name in ("exp", "iat", "nbf") if type(claims.get(name)) is int}
    message = ".".join(encoded({k: v for k, v in part.items() if v is not None}) for part in (header, claims))
    return f"{message}.{encoded(signature(message.encode(), alg, key or KEYS[kid]))}"


def registration(**changes):
    keys = {"keys": [jwk(key, kid=kid) for kid, key in KEYS.items()]}
    body = {"issuer": f"https://{uuid.uuid4().hex}.invalid", "audience": AUDIENCE, "role": "predict", "keys": keys}
    return body | changes


def register(admin, **changes):
    answer = admin.post("/issuers", json=registration(**changes))
    assert answer.status_code == 201, answer.text
    return answer.json()


def get(client, text, path="/v2"):
    return client.get(path, headers={"Authorization": f"Bearer {text}"})
