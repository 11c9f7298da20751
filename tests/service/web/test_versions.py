import re

from tests.service.hospital.clinic import install


def confirm(visitor, path):
    """Send the form of a confirmation page as it stands."""
    page = visitor.get(path).text
    action = re.findall(r'method="post" action="([^"]+)"', page)[-1]
    return visitor.submit(action, re.findall(r'type="hidden" name="(\w+)" value="(\w*)"', page), follow_redirects=True)


def aliases(client, name):
    return [each["aliases"] for each in client.get("/models", params={"name": name}).json()["items"]]


def test_a_promotion_shows_what_changes_and_waits_for_confirmation(admin, client):
    name = install(client, install(client, family="cox"), promoted=False, family="gaussian")
    assert "Promote version 2" in admin.get(f"/ui/models/{name}").text
    path = f"/ui/models/{name}:2/promote"
    for page in (admin.get(path), admin.submit(path)):
        assert "A linear regression replaces a Cox" in page.text
    assert admin.submit(path, {"replaces": "7"}).status_code == 409
    assert aliases(client, name) == [[], ["production"]]
    assert "Roll back to version 1" in confirm(admin, path).text
    assert aliases(client, name) == [["production"], []]


def test_a_shadow_is_set_and_removed_and_its_version_retired(admin, client):
    name = install(client, install(client), promoted=False)
    confirm(admin, f"/ui/models/{name}:2/promote?alias=shadow")
    assert aliases(client, name) == [["shadow"], ["production"]]
    assert confirm(admin, f"/ui/models/{name}:2/retire").status_code == 409
    confirm(admin, f"/ui/models/{name}/aliases/shadow/remove")
    assert '<span class="tag">retired</span>' in confirm(admin, f"/ui/models/{name}:2/retire").text
    assert admin.get(f"/ui/models/{name}:2/score").status_code == 410
