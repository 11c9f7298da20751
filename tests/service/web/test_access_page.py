import re

from tests.service.hospital.signing import AUDIENCE, RSA, STRANGER, get, pem, private_pem, token


def test_a_key_is_made_shown_once_and_revoked(admin, service, client):
    fields = {"name": "<b>ward</b>", "role": "predict", "project": "wards", "models": "a, b"}
    refused = admin.submit("/ui/access/keys", fields | {"expires_at": "2001-01-01"})
    assert (refused.status_code, "in the future" in refused.text, 'value="wards"' in refused.text) == (422, True, True)
    page = admin.submit("/ui/access/keys", fields | {"expires_at": "2999-01-01"}).text
    key, stored = re.search(r"pw_[\w-]+", page)[0], client.get("/keys").json()["items"][0]
    assert (stored["models"], stored["project"], stored["expires_at"]) == (["a", "b"], "wards", "2999-01-01T00:00:00Z")
    assert ("<b>ward" in page, key in admin.get("/ui/access").text) == (False, False)
    assert get(client, key).status_code == 200
    admin.submit(f"/ui/access/keys/{stored['id']}/revoke")
    assert get(client, key).status_code == 401


def test_an_issuer_is_registered_rotated_and_removed(admin, client):
    def accepted():
        return [get(client, text).is_success for text in (token(fields, "RS384"), token(fields, key=STRANGER))]

    fields = {"issuer": "https://pages.invalid", "audience": AUDIENCE, "role": "predict", "tenant": ""}
    refused = admin.submit("/ui/access/issuers", fields | {"keys": (secret := private_pem(STRANGER))})
    assert (refused.status_code, secret.splitlines()[1][:40] in refused.text) == (422, False)
    admin.submit("/ui/access/issuers", fields | {"keys": pem(RSA).replace("\n", "\r\n")})
    assert accepted() == [True, False]
    issuer_id = client.get("/issuers").json()["items"][0]["id"]
    admin.submit("/ui/access/issuers/rotate", {"id": issuer_id, "keys": pem(STRANGER)})
    assert accepted() == [False, True]
    admin.submit(f"/ui/access/issuers/{issuer_id}/remove")
    assert accepted() == [False, False]
