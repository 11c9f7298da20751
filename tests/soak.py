"""Run many jobs, some split, while two workers and the API are killed, /predict is under load and its alias moves.

`python -m tests.soak` starts its own PostgreSQL and Redis, and exits with 1 if anything was lost.
"""

import argparse
import contextlib
import csv
import random
import re
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil

from pathwise.data import WDBC
from pathwise.db import jobs
from tests.support.processes import eventually
from tests.support.rows import count_parts
from tests.support.servers import Postgres, Redis
from tests.support.service import Service
from tests.support.site import SETTINGS, SPLIT, Site

LOAD_THREADS = 2
JOBS_FOR_EACH_KILL = 8
STALLED_SECONDS = 120
# The first worker splits the jobs that it starts. The second does not, but runs their parts.
WORKERS = (SPLIT, {})


class Api:
    """The API process. A request may go unanswered only if it meets a time between a kill and the next start."""

    def __init__(self, service):
        self.service = service
        self.changes = 0  # odd while it is down
        self.cut_off = []

    def kill_until(self, stop, chance):
        while not stop.wait(chance.uniform(1, 6) if self.changes else 0.5):
            self.changes += 1
            self.service.api.kill()
            self.service.start_api()
            self.changes += 1
        return self.changes // 2

    def send(self, client, method, path, **content):
        """Send again what a kill cut off, as a caller would."""
        while True:
            before = self.changes
            try:
                return client.request(method, path, **content).raise_for_status().json()
            except httpx.TransportError:
                if before == self.changes and before % 2 == 0:
                    raise
                self.cut_off.append(path)
                eventually(lambda: self.changes % 2 == 0)


def predict_until(stop, api):
    """Return the answers, with None for each request that failed."""
    with WDBC.open() as file:
        body = {"model": "served", "records": [next(csv.DictReader(file))]}
    client, answers = api.service.client(), []
    while not stop.is_set():
        try:
            answers.append(api.send(client, "POST", "/predict", json=body))
        except httpx.HTTPError:
            answers.append(None)
    return answers


def move_alias_until(stop, api):
    client, moves = api.service.client(), 0
    while not stop.wait(1.5):
        moves += 1
        api.send(client, "PUT", "/models/served/aliases/production", json={"version": 1 + moves % 2})
    return moves


def submit(api, site, index):
    """Jobs come in twins, which must give one model."""
    spec = site.spec({"tuning": {"repeats": 4}}, name="soak", seed=index // 2)
    return api.send(site.client, "POST", "/jobs", json=spec, headers={"Idempotency-Key": f"soak-{index}"})["id"]


def kill_until_done(service, workers, chance):
    """Return how many kills of each kind were made. Give up once no job has ended for a long time."""
    kills, last_open, changed, next_kill = Counter(), None, time.monotonic(), float("inf")
    while time.monotonic() - changed < STALLED_SECONDS:
        open_jobs = [job for job in jobs.page(service.database, limit=100_000).items if not job.ended]
        if not open_jobs:
            break
        if len(open_jobs) != last_open:
            last_open, changed = len(open_jobs), time.monotonic()
        # A third kill would rightly fail a job, so there is a truce while any job has had two attempts.
        truce = any(job.attempts >= 2 for job in open_jobs)
        victim = chance.randrange(len(workers))
        if len(open_jobs) <= next_kill and not truce and "is ready" in workers[victim].log:
            kind = chance.choice(["kill -9 of a pool child", "kill -9 of a worker", "SIGTERM"])
            if kind == "kill -9 of a pool child":
                with contextlib.suppress(psutil.NoSuchProcess, IndexError):
                    workers[victim].children()[0].kill()
            else:
                (workers[victim].stop if kind == "SIGTERM" else workers[victim].kill)()
                workers[victim] = service.start_worker(wait=False, **WORKERS[victim])
            kills[kind] += 1
            next_kill = len(open_jobs) - chance.randint(1, 2 * JOBS_FOR_EACH_KILL - 1)
        time.sleep(chance.uniform(0.05, 0.3))
    return kills


def listing(client, route, **query):
    page = {"next": None}
    while True:
        cursor = {"cursor": page["next"]} if page["next"] else {}
        page = client.get(route, params={"limit": 100, **query, **cursor}).raise_for_status().json()
        yield from page["items"]
        if page["next"] is None:
            return


def numbers_of(client, model_id):
    model = client.get(f"/models/{model_id}").raise_for_status().json()
    return repr((model["coefficients"], model["metrics"]))


def count_faults(client, submitted, answers, moves):
    statuses = {job["id"]: job["status"] for job in listing(client, "/jobs") if job["name"] == "soak"}
    promotions = list(listing(client, "/audit", action="model.promoted", model="served"))
    models = Counter(model["job_id"] for model in listing(client, "/models"))
    audited = Counter(event["request_id"] for event in listing(client, "/audit", action="prediction"))
    answered = [answer for answer in answers if answer is not None]
    scores = {(answer["model"]["version"], answer["predictions"][0]["linear_predictor"]) for answer in answered}
    failed = {job for job in submitted if statuses.get(job) == "failed"}
    model_of = {model["job_id"]: model["id"] for model in listing(client, "/models")}
    fits = [job in model_of and numbers_of(client, model_of[job]) for job in submitted]
    twins = (len(submitted) + 1) // 2
    return {
        "jobs lost": sum(statuses.get(job) != "succeeded" or not models[job] for job in set(submitted) - failed),
        "jobs duplicated": sum(models[job] > 1 for job in submitted) + len(statuses.keys() - set(submitted)),
        "jobs failed": len(failed),
        "twin jobs with different results": len({(index // 2, fit) for index, fit in enumerate(fits)}) - twins,
        "predictions failed": len(answers) - len(answered),
        "predictions missing from the audit": sum(not audited[answer["request_id"]] for answer in answered),
        "predictions twice in the audit": sum(count > 1 for count in audited.values()),
        # The first version was promoted by its job.
        "alias moves missing from the audit": max(0, moves + 1 - len(promotions)),
        "versions that gave two different answers": len(scores) - len(dict(scores)),
    }


def soak(service, *, job_count, seed):
    """Return what was done, and the counts that must be 0."""
    site = Site(service.start(worker=False))
    workers = [service.start_worker(**settings) for settings in WORKERS]
    for penalty in (0.01, 0.1):
        site.assert_succeeds_once(site.submit({"penalty": {"lambda": penalty}}, name="served"))

    stop, api = threading.Event(), Api(service)
    with ThreadPoolExecutor(LOAD_THREADS + 2) as pool:
        loads = [pool.submit(predict_until, stop, api) for _ in range(LOAD_THREADS)]
        moves = pool.submit(move_alias_until, stop, api)
        api_kills = pool.submit(api.kill_until, stop, random.Random(seed))
        try:
            submitted = [submit(api, site, index) for index in range(job_count)]
            kills = kill_until_done(service, workers, random.Random(seed))
        finally:
            stop.set()
    answers = [answer for load in loads for answer in load.result()]
    done = {
        "jobs": job_count,
        "jobs split": len(set(re.findall(r"Job (\w+) was split", service.log))),
        **kills,
        "kill -9 of the API": api_kills.result(),
        "requests cut off and sent again": len(api.cut_off),
        "jobs that needed another attempt": sum(job["attempts"] > 1 for job in listing(site.client, "/jobs")),
        "predictions": len(answers),
        "alias moves": moves.result(),
        "versions served": len({answer["model"]["version"] for answer in answers if answer}),
    }
    faults = count_faults(site.client, submitted, answers, moves.result())
    return done, faults | {"parts left in the database": count_parts(service.database)}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres, Redis() as redis:
        urls = {"database_url": postgres.new_url(), "broker_url": redis.new_url()}
        with Service(folder, **urls, **SETTINGS, max_queued_jobs=options.jobs, log_level="warning") as service:
            done, faults = soak(service, job_count=options.jobs, seed=options.seed)
    for title, counts in (("Done", done), ("Must be 0", faults)):
        print(title, *(f"{count:>8}  {name}" for name, count in counts.items()), sep="\n")
    return int(any(faults.values()))


if __name__ == "__main__":
    sys.exit(main())
