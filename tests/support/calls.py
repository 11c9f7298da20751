"""The few HTTP calls that most tests begin with."""

from io import BytesIO
from pathlib import Path

from tests.support.processes import eventually

__all__ = ["WDBC_OUTCOME", "ended", "eventually", "fit", "submit", "upload"]

WDBC_OUTCOME = {"column": "diagnosis", "positive": "M"}


def upload(client, content, name="table"):
    """Upload bytes, text or a file, and return the dataset."""
    content = content.read_bytes() if isinstance(content, Path) else content
    # httpx streams a file. Bytes go as one piece, whose rest it copies after every send, in quadratic time.
    file = BytesIO(content.encode() if isinstance(content, str) else content)
    answer = client.post("/datasets", files={"file": (f"{name}.csv", file)}, data={"name": name})
    assert answer.status_code == 201, answer.text
    return answer.json()


def submit(client, spec):
    answer = client.post("/jobs", json=spec)
    assert answer.status_code == 202, answer.text
    return answer.json()


def ended(client, job):
    """Wait for the job to end, however it does, and return it."""

    def look():
        answer = client.get(f"/jobs/{job['id']}", params={"wait": 10})
        assert answer.status_code == 200, answer.text
        return answer.json()["status"] not in ("queued", "running") and answer.json()

    return eventually(look, seconds=300)


def fit(client, spec):
    """Run a job, and return it once it has ended."""
    return ended(client, submit(client, spec))
