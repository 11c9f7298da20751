"""The monitoring page as the scores grow, and /predict meanwhile."""

import time

import httpx
import numpy as np
from scipy.special import expit

from benchmarks.harness import Run, benchmark
from benchmarks.serving import during
from benchmarks.wrk import Target, wrk
from tests.support.monitoring import BINOMIAL, store_scores
from tests.support.service import Service

YEAR_SECONDS = 365 * 86_400


@benchmark("monitoring-page")
def monitoring_page(run: Run) -> None:
    """The monitoring page with 100,000 and 1,000,000 simulated scores, and single predictions while it is made."""
    wrk()
    with Service(run.scratch / "pathwise") as service:
        admin = service.start(worker=False).client()
        browser, timings, random = service.client(""), [], np.random.default_rng(0)
        browser.post("/ui/sign-in", data={"key": service.key})
        for count in run.size((100_000, 1_000_000), tiny=(200, 2000)):
            model = admin.post("/models/define", json=BINOMIAL | {"name": f"scores-{count}"}).raise_for_status().json()
            x = random.normal(size=count)
            y = np.where(random.random(count) < 0.97, random.random(count) < expit(x - 1.5), np.nan)
            store_scores(service.database, model["id"], time.time() - np.linspace(YEAR_SECONDS, 0, count), x, y)
            path = f"/ui/models/{model['id']}/monitoring"

            def page(path: str = path) -> httpx.Response:
                return browser.get(path).raise_for_status()

            timings.append(run.time(f"{count:,} scores", page))
        run.figure("times as long for 10 times the scores", timings[1].seconds / timings[0].seconds, at_most=10)

        admin.post("/models/define", json=BINOMIAL).raise_for_status()
        key = admin.post("/keys", json={"name": "wrk", "role": "predict"}).json()["key"]
        single = Target(service.port, "/predict", {"model": "watched:1", "records": [{"x": 0.5}]}, key)
        run.note("one record at a time, one connection")
        run.note(f"{'alone':<28}{single.load(run.scratch, connections=1, seconds=run.size(2, tiny=1))}")
        during(run, single, "pages", page, seconds=20)
