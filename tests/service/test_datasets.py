import gzip
import hashlib

import polars as pl
import pytest
from scipy import stats

from pathwise.data import WDBC
from tests.service.problem import refused
from tests.support.calls import upload

SMALL = b"id,age,sex\nA,61,F\nB,,M\nC,48,F\nD,55,M\n"
COLUMNS = [
    {"name": "id", "type": "identifier", "missing": 0},
    {"name": "age", "type": "numeric", "missing": 1},
    {"name": "sex", "type": "categorical", "missing": 0},
]
MULTIPART = {"Content-Type": "multipart/form-data; boundary=b"}


def part(disposition, content):
    return b"--b\r\nContent-Disposition: form-data; " + disposition + b"\r\n\r\n" + content + b"\r\n"


def test_a_multipart_upload_is_described_and_can_be_read_again(client):
    answer = client.post("/datasets", files={"file": ("Étude 2.csv", SMALL)})
    dataset = answer.json()
    assert answer.status_code == 201
    assert (dataset["name"], dataset["rows"], dataset["columns"]) == ("Étude 2", 4, COLUMNS)
    assert dataset["sha256"] == hashlib.sha256(SMALL).hexdigest()
    assert client.get(answer.headers["location"]).json() == dataset


@pytest.mark.parametrize("kind", ["text/csv", "application/x-www-form-urlencoded", "application/json"])
def test_a_raw_body_is_read_by_its_content(client, kind):
    dataset = client.post("/datasets?name=raw", content=gzip.compress(SMALL), headers={"Content-Type": kind}).json()
    assert (dataset["name"], dataset["columns"]) == ("raw", COLUMNS)


def test_a_file_of_many_blocks_arrives_whole_by_either_way(client):
    content = b"a,b\n" + b"".join(b"%d,%d.25\n" % (row, -row) for row in range(200_000))
    pieces = (content[start : start + 70_001] for start in range(0, len(content), 70_001))
    for dataset in (upload(client, content), client.post("/datasets", content=pieces).json()):
        assert (dataset["rows"], dataset["sha256"]) == (200_000, hashlib.sha256(content).hexdigest())


def test_query_options_override_what_is_detected(client):
    options = {"header": False, "separator": "|", "decimal": ",", "missing": ["-9", "-99"]}
    dataset = client.post("/datasets", params=options, content=b"1,5|-9\n2,5|-99\n3,5|4\n").json()
    assert dataset["columns"] == [
        {"name": "column_1", "type": "numeric", "missing": 0},
        {"name": "column_2", "type": "numeric", "missing": 2},
    ]


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (part(b'name="file"; filename="a.csv"', SMALL), "invalid_multipart"),
        (SMALL, "invalid_multipart"),
        (part(b'name="file"', SMALL) * 2 + b"--b--\r\n", "invalid_multipart"),
        (part(b'name="table"; filename="a.csv"', SMALL) + b"--b--\r\n", "invalid_multipart"),
        (part(b'name="name"', b"study") + b"--b--\r\n", "file_required"),
        (part(b'name="file"', SMALL) + part(b'name="separator"', b";") + b"--b--\r\n", "invalid_request"),
        (part(b'name="file"', SMALL) + part(b'name="name"', b"a\0b") + b"--b--\r\n", "invalid_name"),
    ],
    ids=["cut short", "no boundary", "two files", "wrong part", "no file", "option as a part", "NUL in the name"],
)
def test_a_faulty_multipart_body_stores_nothing(client, body, code):
    before = client.get("/datasets?limit=1").json()["items"]
    refused(client.post("/datasets", content=body, headers=MULTIPART), 422, code)
    assert client.get("/datasets?limit=1").json()["items"] == before


def test_a_table_part_needs_no_file_name_and_keeps_its_bytes(client):
    body = part(b'name="file"', gzip.compress(SMALL)) + b"--b--\r\n"
    answer = client.post("/datasets", content=body, headers=MULTIPART)
    assert answer.raise_for_status().json()["detected"]["compression"] == "gzip"


def test_the_empty_parts_of_a_browser_form_are_absent(client):
    body = part(b'name="file"; filename="C:\\\\data\\\\a.csv"', SMALL) + part(b'name="name"', b"")
    body += part(b'name="features"; filename=""', b"") + b"--b--\r\n"
    assert client.post("/datasets", content=body, headers=MULTIPART).json()["name"] == "a"


@pytest.mark.parametrize("content", [b"", bytes(range(256)) * 4, gzip.compress(SMALL)[:-9], b"PK\x03\x04broken"])
def test_an_unreadable_file_is_refused(client, content):
    refused(client.post("/datasets", content=content), 422)


def test_a_feature_table_that_names_an_unknown_column_is_refused(client):
    files = {"file": ("a.csv", SMALL), "features": ("f.csv", b"feature,group,position\nage,1,1\nweight,1,2\n")}
    assert "'weight'" in refused(client.post("/datasets", files=files), 422)


def test_pages_run_newest_first_and_new_datasets_shift_nothing(client):
    ids = [upload(client, SMALL)["id"] for _ in range(4)]
    first = client.get("/datasets?limit=2").json()
    upload(client, SMALL)
    second = client.get("/datasets", params={"limit": 2, "cursor": first["next"]}).json()
    assert [dataset["id"] for dataset in first["items"] + second["items"]] == ids[::-1]
    assert first["items"][0]["columns"] == COLUMNS


def test_a_deleted_dataset_is_gone(client):
    route = f"/datasets/{upload(client, SMALL)['id']}"
    assert client.delete(route).status_code == 204
    for answer in (client.get(route), client.get(f"{route}/summary"), client.delete(route)):
        refused(answer, 404, "dataset_not_found")


def test_the_summary_agrees_with_scipy(client, wdbc):
    summary = client.get(f"/datasets/{wdbc['id']}/summary?by=diagnosis").json()
    benign, malignant = (pl.read_csv(WDBC).filter(diagnosis=level)["texture_se"] for level in "BM")
    column = summary["columns"]["texture_se"]
    assert summary["groups"] == {"B": 357, "M": 212}
    assert (column["by"]["M"]["mean"], column["by"]["M"]["sd"]) == pytest.approx((malignant.mean(), malignant.std()))
    assert column["p"] == pytest.approx(stats.mannwhitneyu(benign, malignant).pvalue)
    refused(client.get(f"/datasets/{wdbc['id']}/summary?by=diagnosys"), 422, "unknown_column")


def test_correlations_come_strongest_first(client, wdbc):
    found = client.get(f"/datasets/{wdbc['id']}/correlations?threshold=0.9&limit=5").json()
    strongest = found["pairs"][0]
    assert (len(found["pairs"]), found["total_pairs"]) == (5, 21)
    assert (strongest["a"], strongest["b"]) == ("radius_mean", "perimeter_mean")
    assert strongest["r"] == pytest.approx(pl.read_csv(WDBC).select(pl.corr("radius_mean", "perimeter_mean")).item())
    assert sum(len(group["drop"]) for group in found["groups"]) == 10
    refused(client.get(f"/datasets/{wdbc['id']}/correlations?threshold=nan"), 422)


def test_a_join_reports_unmatched_keys_and_refuses_to_multiply_rows(client):
    route = f"/datasets/{upload(client, SMALL, name='cohort')['id']}/join"

    def join(other, **options):
        body = {"dataset_id": upload(client, other)["id"], "on": "id", "other_on": "Pat.No", **options}
        return client.post(route, json=body)

    outcomes = "Pat.No,months\nA,3.5\nB,7\nC,9\nZ,1\n"
    joined = join(outcomes).json()
    assert (joined["name"], joined["rows"], joined["columns"][-1]["name"]) == ("cohort", 3, "months")
    assert any("unmatched" in warning["code"] for warning in joined["warnings"])
    assert join(outcomes, how="left").json()["rows"] == 4
    refused(join("Pat.No,months\nA,3.5\nA,7\nB,2\n"), 422)
