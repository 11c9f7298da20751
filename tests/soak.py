"""Run many jobs on two workers that are killed at random, while /predict is under load and its alias moves.

`python -m tests.soak` starts its own PostgreSQL and Redis, and exits with 1 if anything was lost.
"""

import argparse
import contextlib
import csv
import random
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
from tests.support.servers import Postgres, Redis
from tests.support.service import Service
from tests.support.site import SETTINGS, Site

LOAD_THREADS = 2
JOBS_FOR_EACH_KILL = 8
STALLED_SECONDS = 120


def predict_until(stop, service):
    """Return the answers, with None for each request that failed."""
    with WDBC.open() as file:
        body = {"model": "served", "records": [next(csv.DictReader(file))]}
    client, answers = service.client(), []
    while not stop.is_set():
        try:
            answers.append(client.post("/predict", json=body).raise_for_status().json())
        except httpx.HTTPError:
            answers.append(None)
    return answers


def move_alias_until(stop, service):
    client, moves = service.client(), 0
    while not stop.wait(1.5):
        moves += 1
        client.put("/models/served/aliases/production", json={"version": 1 + moves % 2}).raise_for_status()
    return moves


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
                workers[victim] = service.start_worker(wait=False)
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


def count_faults(client, submitted, answers):
    statuses = {job["id"]: job["status"] for job in listing(client, "/jobs")}
    models = Counter(model["job_id"] for model in listing(client, "/models"))
    audited = Counter(event["request_id"] for event in listing(client, "/audit", action="prediction"))
    answered = [answer for answer in answers if answer is not None]
    scores = {(answer["model"]["version"], answer["predictions"][0]["linear_predictor"]) for answer in answered}
    failed = {job for job in submitted if statuses.get(job) == "failed"}
    return {
        "jobs lost": sum(statuses.get(job) != "succeeded" or not models[job] for job in set(submitted) - failed),
        "jobs duplicated": sum(models[job] > 1 for job in submitted),
        "jobs failed": len(failed),
        "predictions failed": len(answers) - len(answered),
        "predictions missing from the audit": sum(not audited[answer["request_id"]] for answer in answered),
        "predictions twice in the audit": sum(count > 1 for count in audited.values()),
        "versions that gave two different answers": len(scores) - len(dict(scores)),
    }


def soak(service, *, job_count, seed):
    """Return what was done, and the counts that must be 0."""
    site = Site(service.start(worker=False))
    workers = [service.start_worker() for _ in range(2)]
    for penalty in (0.01, 0.1):
        site.assert_succeeds_once(site.submit({"penalty": {"lambda": penalty}}, name="served"))

    stop = threading.Event()
    with ThreadPoolExecutor(LOAD_THREADS + 1) as pool:
        loads = [pool.submit(predict_until, stop, service) for _ in range(LOAD_THREADS)]
        moves = pool.submit(move_alias_until, stop, service)
        try:
            length = {"tuning": {"repeats": 4}}
            submitted = [site.submit(length, name="soak", seed=index)["id"] for index in range(job_count)]
            kills = kill_until_done(service, workers, random.Random(seed))
        finally:
            stop.set()
    answers = [answer for load in loads for answer in load.result()]
    done = {
        "jobs": job_count,
        **kills,
        "jobs that needed another attempt": sum(job["attempts"] > 1 for job in listing(site.client, "/jobs")),
        "predictions": len(answers),
        "alias moves": moves.result(),
        "versions served": len({answer["model"]["version"] for answer in answers if answer}),
    }
    return done, count_faults(site.client, submitted, answers)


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
