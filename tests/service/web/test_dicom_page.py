import html
import json
import re

from tests.service.hospital.test_dicom import define, lesion
from tests.support.dicom import diameter, encoded, group, report


def test_a_sample_drafts_the_bindings_which_then_score_it(admin, client):
    model = define(client, [{"name": "Diameter [mm]"}], {"Diameter [mm]": 0.1})
    page = f"/ui/models/{model}/dicom"
    sample = {"file": ("r.dcm", encoded(report(lesion("<b>first</b>"), group("inches", diameter(1.0, "[in_i]")))))}
    assert "has none yet" in admin.get(page).text
    tried = admin.submit(f"{page}/try-file", files=sample).text
    assert "SCT|373098007" in tried
    draft = html.unescape(re.search(r"<textarea.*?>(.*?)</textarea>", tried, re.DOTALL)[1])
    assert json.loads(draft) == {"inputs": {"Diameter [mm]": {"codes": ["SCT|81827009"], "unit": "mm"}}}

    refused = admin.submit(f"{page}/save", {"bindings": draft.replace("SCT|", "")})
    assert (refused.status_code, "81827009" in refused.text) == (422, True)
    assert "are saved" in admin.submit(f"{page}/save", {"bindings": draft}, follow_redirects=True).text
    scored = admin.submit(f"{page}/score-file", files=sample).text
    assert all(text in scored for text in ("5.7%", "&lt;b&gt;first", "is not in mm"))
    assert "<b>first" not in tried + scored
