import re

from tests.service.hospital.clinic import install
from tests.support.calls import upload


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


def test_an_evaluation_and_the_statements_stay_on_the_models_page(admin, client):
    name = install(client)
    rows = "".join(f"{100 + n},120,50,M,no,{'ill' if n % 3 else 'well'},2020-0{1 + n % 2}-01\n" for n in range(40))
    dataset = upload(client, f"glucose,systolic,age,sex,smoker,state,seen\n{rows}", name="Ward 7")
    assert (
        "Over time" in admin.submit(f"/ui/models/{name}/evaluate", {"dataset_id": dataset["id"], "date": "seen"}).text
    )
    page = admin.submit(f"/ui/models/{name}/report", {"setting": "<Two> wards", "save": ""}, follow_redirects=True).text
    assert all(text in page for text in ("The newest, on Ward 7", "&lt;Two&gt; wards</textarea>"))
    figure = re.search(r'src="([^"]+/evaluations/[^"]+)"', page)[1]
    assert admin.get(figure).headers["content-type"] == "image/svg+xml"
    assert "has not been evaluated" in confirm(admin, figure.partition("/plots")[0]).text
