from tests.service.hospital.test_cds_hooks import bound, discovered


def test_a_service_is_published_changed_and_withdrawn(admin, client):
    model = bound(client, family="cox", time_unit="a")
    assert f'href="/ui/cds-hooks?model={model}"' in admin.get(f"/ui/models/{model}").text
    form = {"id": model, "model": model, "threshold": "7.5%", "title": "<b>Stroke</b>", "indicator": "info"}
    for fault, words in [({}, "is a Cox model"), ({"threshold": "7,5"}, "a percentage"), ({"horizon": "x"}, "horizon")]:
        refused = admin.submit("/ui/cds-hooks", form | fault)
        assert (refused.status_code, words in refused.text, f'value="{model}"' in refused.text) == (422, True, True)
    page = admin.submit("/ui/cds-hooks", form | {"horizon": "18", "time_unit": "mo"}, follow_redirects=True).text
    assert "a card from 7.5% within 18 months" in page
    assert "<b>Stroke" not in page
    assert "within 18 months is at least 7.5%" in discovered(client)[model]["description"]
    assert 'value="7.5"' in admin.get("/ui/cds-hooks", params={"edit": model}).text
    assert admin.submit(f"/ui/cds-hooks/{model}/withdraw").status_code == 303
    assert model not in discovered(client)
