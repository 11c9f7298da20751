import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from sqlalchemy import select

from pathwise import Client
from pathwise.db import issuers
from pathwise.errors import InvalidInputError
from tests.service.hospital.clinic import CASE, events, install, predict, probability, refusal
from tests.service.hospital.signing import (
    AUDIENCE,
    KEYS,
    RSA,
    STRANGER,
    certificate,
    encoded,
    get,
    jwk,
    pem,
    private_pem,
    register,
    registration,
    token,
)
from tests.support.calls import eventually

pytestmark = pytest.mark.backend


def why_refused(client, text, path="/models/none"):
    """None if the token is let in."""
    answer = get(client, text, path)
    assert answer.status_code in (200, 401, 404), answer.text
    assert text not in answer.text
    return "{code}: {detail}".format(**answer.json()) if answer.status_code == 401 else None


@pytest.fixture(scope="module")
def issuer(admin):
    return register(admin)


@pytest.mark.parametrize("alg", ["RS384", "ES384", "RS256", "ES256"])
def test_a_token_is_scored_for_and_audited_under_its_issuer(hospital, admin, model, issuer, alg):
    text = token(issuer, alg)
    answer = predict(hospital.client(text), model).json()
    assert answer["predictions"][0]["probability"] == pytest.approx(probability(CASE))
    assert events(admin, request_id=answer["request_id"])[0]["key_id"] == f"issuer:{issuer['id']}"
    assert text.split(".")[2] not in hospital.log


@pytest.mark.parametrize(
    ("made", "words"),
    [
        ({"alg": "none"}, "must be signed with"),
        ({"alg": "nOnE"}, "must be signed with"),
        ({"alg": "HS256"}, "must be signed with"),
        ({"alg": "HS384"}, "must be signed with"),
        ({"alg": "RS512"}, "must be signed with"),
        ({"header": {"alg": ["ES384"]}}, "invalid_token"),
        ({"key": STRANGER}, "No registered issuer"),
        ({"key": STRANGER, "header": {"jwk": jwk(STRANGER), "kid": None}}, "No registered issuer"),
        ({"alg": "ES256", "key": KEYS["ES384"], "header": {"kid": "ES384"}}, "No registered issuer"),
        ({"header": {"kid": "another"}}, "No registered issuer"),
        ({"header": {"crit": ["unheard-of"], "unheard-of": 1}}, "invalid_token"),
        ({"iss": "https://other.invalid"}, "No registered issuer"),
        ({"iss": None}, "needs `iss`"),
        ({"iss": ["a"]}, "needs `iss`"),
        ({"aud": "https://other.invalid"}, "`aud` must be"),
        ({"aud": f"{AUDIENCE}.other.invalid"}, "`aud` must be"),
        ({"aud": f"{AUDIENCE}/cds-services"}, "`aud` must be"),
        ({"aud": {AUDIENCE: 1}}, "`aud` must be"),
        ({"aud": None}, "`aud` must be"),
        ({"exp": -1}, "token_expired"),
        ({"exp": float("nan")}, "token_expired"),
        ({"exp": None}, "needs `exp`"),
        ({"exp": "9999999999"}, "must be numbers"),
        ({"exp": 10**400}, "days ahead"),
        ({"exp": time.time() * 1000}, "days ahead"),
        ({"nbf": 120}, "not valid yet"),
        ({"iat": 120}, "not valid yet"),
    ],
)
def test_each_refused_kind_of_token(admin, issuer, made, words):
    assert words in why_refused(admin, token(issuer, **made))


def test_a_changed_or_damaged_token_is_refused(admin, issuer):
    head, _, signed = token(issuer).split(".")
    assert "No registered issuer" in why_refused(admin, f"{head}.{token(issuer).split('.')[1]}.{signed}")
    for claims in ("AAAA", encoded(b"[1]"), encoded(b"[" * 5000), encoded(b'{"iss": "\\ud800"}')):
        assert "invalid_token" in why_refused(admin, f"{head}.{claims}.{signed}")


@pytest.mark.parametrize(
    "made",
    [{"aud": ["other", AUDIENCE]}, {"header": {"kid": None, "typ": None}, "iat": None, "jti": None}, {"nbf": 10}],
)
def test_outside_cds_hooks_little_is_required_and_a_token_may_come_again(admin, issuer, made):
    text = token(issuer, **made)
    assert [get(admin, text).status_code for _ in range(2)] == [200, 200]


def test_no_url_in_a_token_is_followed(admin, issuer):
    with socket.create_server(("127.0.0.1", 0)) as server:
        links = dict.fromkeys(("jku", "x5u"), f"http://127.0.0.1:{server.getsockname()[1]}/keys")
        assert why_refused(admin, token(issuer, header=links)) is None
        assert why_refused(admin, token(issuer, key=STRANGER, header=links | {"kid": "new"}))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_token_has_its_issuers_role_models_and_project_whatever_it_claims(hospital, admin, model):
    limited = hospital.client(token(register(admin, models=[model]), role="admin"))
    assert predict(limited, model).status_code == 200
    assert refusal(predict(limited, install(admin))) == (403, "model_not_allowed")
    assert refusal(limited.get("/datasets")) == (403, "forbidden")
    outsider = hospital.client(token(register(admin, project="elsewhere"), project="default"))
    assert refusal(predict(outsider, model)) == (404, "model_not_found")


def test_a_token_opens_no_session(hospital, issuer):
    assert hospital.client("").post("/ui/sign-in", data={"key": token(issuer)}).status_code == 401


def test_each_tenant_of_one_issuer_has_its_own_project(hospital, admin, model):
    ours = register(admin, tenant="ours")
    register(admin, issuer=ours["issuer"], tenant="theirs", project="elsewhere")
    statuses = [predict(hospital.client(token(ours, tenant=name)), model).status_code for name in ("ours", "theirs")]
    assert statuses == [200, 404]
    assert all(why_refused(admin, token(ours, tenant=name)) for name in ("another", None, ["ours"]))


@pytest.mark.parametrize("registered", [AUDIENCE, f"{AUDIENCE}/", f"{AUDIENCE}/cds-services"])
def test_for_cds_hooks_the_audience_is_the_called_url(admin, registered):
    issuer, paths = register(admin, audience=registered), ("/cds-services", "/cds-services/a/b/c", "")
    for called in paths[:2]:
        let_in = [path for path in paths if not why_refused(admin, token(issuer, aud=AUDIENCE + path), called)]
        assert let_in == [called]
    assert why_refused(admin, token(issuer, aud=f"{AUDIENCE}/cds-services"))  # where nothing would stop a replay


@pytest.mark.parametrize(
    "made", [{"jti": None}, {"jti": 1}, {"iat": None}, {"header": {"kid": None}}, {"header": {"typ": "at+jwt"}}]
)
def test_cds_hooks_requires_more(admin, issuer, made):
    text = token(issuer, aud=f"{AUDIENCE}/cds-services", **made)
    assert "CDS Hooks requires" in why_refused(admin, text, "/cds-services")


def test_a_jti_works_once_across_processes_and_restarts(hospital, admin, issuer, configured):
    def hook(issuer, **changes):
        return token(issuer, aud=f"{AUDIENCE}/cds-services", jti="once", **changes)

    assert why_refused(admin, hook(issuer, key=STRANGER), "/cds-services")  # a forgery does not use it up
    with ThreadPoolExecutor(4) as pool:
        reasons = list(pool.map(lambda text: why_refused(admin, text, "/cds-services"), [hook(issuer)] * 4))
    assert sorted((reason or "").split(":")[0] for reason in reasons) == ["", *["token_replayed"] * 3]
    started_later = configured(database_url=hospital.settings.database_url, data_dir=hospital.settings.data_dir)
    assert "token_replayed" in why_refused(started_later, hook(issuer), "/cds-services")
    assert why_refused(admin, hook(register(started_later)), "/cds-services") is None


def test_a_token_is_forgotten_only_when_the_database_would_refuse_it_anyway(database):
    def spend(token_id, seconds):
        return issuers.spend(database, issuer="a", token_id=token_id, expires_at=time.time() + seconds)

    assert (spend("live", 60), spend("over", -60)) == (True, False)
    issuers.forget_expired_tokens(database)
    with database.read() as connection:
        assert len(connection.execute(select(issuers.spent_tokens)).all()) == 1
    assert (spend("live", 60), spend("over", -60)) == (False, False)


@pytest.mark.parametrize(
    "form", [pem, certificate, jwk, lambda key: json.dumps({"keys": [jwk(key), jwk(RSA, use="enc", alg="RSA-OAEP")]})]
)
def test_each_form_of_public_key(admin, form):
    issuer = register(admin, keys=form(STRANGER))
    assert issuer["keys"] == [jwk(STRANGER)]
    assert why_refused(admin, token(issuer, key=STRANGER)) is None


def test_a_key_that_names_its_algorithm_takes_no_other(admin):
    issuer = register(admin, keys=jwk(RSA, alg="RS384"))
    assert [get(admin, token(issuer, alg)).status_code for alg in ("RS384", "RS256")] == [200, 401]


BAD_KEYS = {
    "private PEM": (private_pem(STRANGER), "private"),
    "private JWK": ({"keys": [jwk(STRANGER, d="c2VjcmV0")]}, "private"),
    "shared secret": ({"kty": "oct", "k": "c2VjcmV0"}, "private"),
    "short RSA": (pem(rsa.generate_private_key(65537, 1024)), "2048"),
    "small exponent": (jwk(RSA) | {"e": "Aw"}, "exponent"),
    "other curve": (pem(ec.generate_private_key(ec.SECP256K1())), "P-384 or P-256"),
    "Ed25519": (pem(ed25519.Ed25519PrivateKey.generate()), "P-384 or P-256"),
    "off the curve": (jwk(STRANGER) | {"y": jwk(STRANGER)["x"]}, "cannot be read"),
    "wrong types": ({"kty": "RSA", "n": 1, "e": []}, "cannot be read"),
    "symmetric alg": (jwk(RSA, alg="HS256"), "must fit"),
    "repeated kid": ([jwk(RSA, kid="a"), jwk(STRANGER, kid="a")], "same `kid`"),
    "chain": (certificate(STRANGER) + certificate(RSA), "chain"),
    "damaged PEM": (pem(RSA).replace("MII", "AAA"), "cannot be read"),
    "URL": ("https://ehr.invalid/jwks.json", "never fetched"),
    "none": ({"keys": []}, "Give 1 to"),
}


@pytest.mark.parametrize("kind", BAD_KEYS)
def test_each_refused_kind_of_key(admin, issuer, kind):
    keys, words = BAD_KEYS[kind]
    for answer in (
        admin.post("/issuers", json=registration(keys=keys)),
        admin.put(f"/issuers/{issuer['id']}/keys", json={"keys": keys}),
    ):
        assert refusal(answer) == (422, "invalid_public_key")
        assert words in answer.json()["detail"]
        assert "c2VjcmV0" not in answer.text


def test_an_issuers_life_through_the_client(hospital, admin, tmp_path):
    def accepted():
        return [get(admin, token(issuer, key=key)).status_code == 200 for key in (KEYS["ES384"], STRANGER)]

    (file := tmp_path / "keys.pem").write_text(pem(KEYS["ES384"]))
    with Client(hospital.url, hospital.key) as client:
        issuer = client.register_issuer("https://life.invalid", keys=file, audience=AUDIENCE, role="predict")
        assert refusal(admin.post("/issuers", json=registration(issuer=issuer["issuer"]))) == (409, "issuer_exists")
        assert accepted() == [True, False]
        assert eventually(lambda: next(client.issuers())["last_used_at"])
        client.rotate_issuer(issuer, keys=pem(KEYS["ES384"]) + pem(STRANGER))
        assert accepted() == [True, True]
        client.rotate_issuer(issuer, keys={"keys": [jwk(STRANGER)]})
        assert accepted() == [False, True]
        with pytest.raises(InvalidInputError, match="Give only the public key"):
            client.rotate_issuer(issuer, keys=private_pem(STRANGER))
        assert client.remove_issuer(issuer) == client.remove_issuer(issuer)
    assert accepted() == [False, False]
    assert refusal(admin.put(f"/issuers/{issuer['id']}/keys", json={"keys": pem(RSA)})) == (409, "issuer_removed")
    actions = ["issuer.registered", "issuer.rotated", "issuer.removed"]
    counts = [sum(event["detail"]["id"] == issuer["id"] for event in events(admin, action=name)) for name in actions]
    assert counts == [1, 2, 1]
    register(admin, issuer=issuer["issuer"])


def test_a_tokens_subject_is_audited_for_its_request_alone(admin, issuer, model):
    def audited(**claims):
        headers = {"Authorization": f"Bearer {token(issuer, **claims)}"}
        answer = admin.post("/predict", json={"model": model, "records": [CASE] * 200}, headers=headers)
        (event,) = events(admin, request_id=answer.raise_for_status().json()["request_id"])
        return event["detail"].get("token_subject")

    sent = ["dr-7", None, "a\0\ud800b", 7, {"name": "x"}]
    assert [audited(sub=each) for each in sent] == ["dr-7", None, "ab", "7", None]
