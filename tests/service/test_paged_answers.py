"""With `limit`, the long lists inside one answer come in pages that add up to the whole."""

import pytest

BY_FEATURE = ["inputs", "selected", "coefficients", "standardized_coefficients"]


@pytest.mark.parametrize(
    ("path", "limit", "fields"),
    [
        ("/datasets/{dataset}", 8, ["columns"]),
        ("/datasets/{dataset}/summary?by=diagnosis", 7, ["columns", "left_out"]),
        ("/jobs/{job}/path", 30, ["points"]),
        ("/jobs/{job}/cv", 200, ["predictions", "fold_coefficients"]),
        ("/models/{model}", 8, BY_FEATURE),
    ],
)
def test_pages_add_up_to_the_whole(client, wdbc, wdbc_model, path, limit, fields):
    path = path.format(dataset=wdbc["id"], job=wdbc_model["job_id"], model=wdbc_model["id"])
    whole, first = client.get(path).json(), f"{path}{'&' if '?' in path else '?'}limit={limit}"
    pages = [client.get(first).json()]
    while pages[-1]["next"]:
        pages.append(client.get(f"{first}&cursor={pages[-1]['next']}").json())
    assert "next" not in whole
    assert len(pages) > 1
    for field in fields:
        parts = [entries(page[field]) for page in pages]
        assert max(map(len, parts)) <= limit
        assert [entry for part in parts for entry in part] == entries(whole[field])
    assert all(pages[0][name] == whole[name] for name in whole.keys() - {*fields, "features", "ranking"})
    beyond = client.get(f"{first}&cursor=999999").json()
    assert (len(beyond[fields[0]]), beyond["next"]) == (0, None)


def entries(field):
    return list(field.items()) if isinstance(field, dict) else field


@pytest.mark.parametrize("query", ["limit=0", "cursor=3", "limit=3&cursor=-1", "limit=3&format=csv"])
def test_paging_that_makes_no_sense_is_refused(client, wdbc_model, query):
    assert client.get(f"/jobs/{wdbc_model['job_id']}/path?{query}").status_code == 422
