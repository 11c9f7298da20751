"""One long job on several workers, and what its parts cost."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.harness import Run, SkippedError, Timing, benchmark
from pathwise.db import attempts, parts, turns
from pathwise.db.parts import Claimant, NewPart
from pathwise.training.job import assemble
from pathwise.training.packing import pack, unpack
from tests.support.servers import Postgres, Redis, program
from tests.support.service import Service
from tests.support.site import Site
from workers.planning import PlannedJob
from workers.slot import RUN_SECONDS
from workers.splitting import TRIAL_SHARE

JOB_SECONDS = 14
MOST_SAMPLES = 2000
CLAIMANT = Claimant("benchmark", "benchmark", 600)


@dataclass(frozen=True)
class Costs:
    """In seconds."""

    parts: int
    fitting: float  # of one part
    run: float  # of a run's turn, claim and storing, with one part
    further_part: float  # what each other part adds to that
    serial: float  # planning here and elsewhere, the trial, the split and the assembly

    def speed_up(self, workers: int) -> float:
        """All the database's time for runs counts as time under the job's lock, which is the worst case."""
        length = max(1, min(RUN_SECONDS // self.fitting, self.parts // (2 * workers)))
        database = self.parts * (self.run + (length - 1) * self.further_part) / length
        shared = math.ceil(self.parts / workers) * self.fitting + database / workers
        return self.parts * self.fitting / (self.serial + max(shared, database))


@benchmark("parts-two-workers")
def two_workers(run: Run) -> None:
    """One long job, the WDBC lasso with bootstrap validation, on two one-thread workers against one."""
    try:
        program("postgres"), program("redis-server")
    except RuntimeError as missing:
        raise SkippedError(str(missing)) from None
    with Postgres() as postgres, Redis() as redis:
        urls = {"database_url": postgres.new_url(), "broker_url": redis.new_url()}
        with Service(run.scratch, worker_jobs=1, job_threads=1, max_fits=10**9, **urls) as service:
            site = Site(service.start(worker=False))
            whole = service.start_worker(split_seconds=1e9)
            samples = run.size(min(MOST_SAMPLES, round(JOB_SECONDS * 30 / _job(site, 30)[0])), tiny=10)
            one, expected = _job(site, samples)
            whole.stop()
            pair = [service.start_worker(wait=False, split_seconds=run.size(1, tiny=0.01)) for _ in range(2)]
            for worker in pair:
                service.await_worker(worker)
            two, results = _job(site, samples)
            if results != expected:
                raise RuntimeError("Two workers gave other results than one.")
            for worker in pair:
                worker.stop()
            baseline = run.show(Timing("one worker, in one piece", [one]), f"{samples} bootstrap samples")
            run.faster(run.show(Timing("two workers", [two]), "the same results"), baseline, target=1.8)
            for count in {samples: None, run.size(MOST_SAMPLES, tiny=40): None}:
                _report(run, count, _costs(site, count))


def _job(site: Site, samples: int) -> tuple[float, Any]:
    seconds, job = _timed(lambda: site.ended(_submit(site, samples)))
    return seconds, site.results(job)


def _submit(site: Site, samples: int) -> Any:
    return site.submit({"validation": {"bootstraps": samples}}, name="long")


def _costs(site: Site, samples: int) -> Costs:
    """Do each step of a worker here, on the real database. A few samples' results stand for all."""
    settings, database, job_id = site.service.settings, site.service.database, _submit(site, samples)["id"]
    attempt = attempts.claim(database, job_id=job_id, worker_id=CLAIMANT.worker_id, lease_seconds=600)
    assert attempt is not None
    PlannedJob(settings, database, attempt, lambda *_: None)  # late imports
    job = PlannedJob(settings, database, attempt, lambda *_: None)
    others = [part.run(job.plan) for part in job.parts[:-samples]]
    fitting, few = _timed(lambda: [part.run(job.plan) for part in job.plan.bootstraps[:10]])
    results = others + (few * samples)[:samples]
    every = [NewPart(part.stage, job.share(part)) for part in job.parts]
    splitting, _ = _timed(lambda: parts.split(database, attempt=attempt, claimant=CLAIMANT, every=every, keep=[0]))
    parts.finish(database, attempt=attempt, claimant=CLAIMANT, results={0: pack(results[0])}, seconds=0)

    def take_turn(length: int) -> int:
        turns.in_order(database, build=CLAIMANT.build)
        if not (taken := parts.claim(database, job_id=job_id, claimant=CLAIMANT, share=0, threads=length)):
            return 0
        packed = {number: pack(results[number]) for number in taken.parts}
        parts.finish(database, attempt=taken, claimant=CLAIMANT, results=packed, seconds=0)
        return len(packed)

    seconds, singles = _timed(lambda: sum(take_turn(1) for _ in range(len(every) // 4)))
    run = seconds / singles
    seconds, lengths = _timed(lambda: list(iter(lambda: take_turn(20), 0)))
    further = max(seconds - len(lengths) * run, 0) / (sum(lengths) - len(lengths))

    def assembly() -> None:
        pages = (parts.results(database, job_id=job_id, first=first) for first in range(0, len(every), parts.PAGE))
        stored = dict(zip(job.parts, (unpack(one) for page in pages for one in page), strict=True))
        assemble(job.plan, lambda wanted: [stored[part] for part in wanted])

    serial = 2 * job.planning_seconds + TRIAL_SHARE * settings.split_seconds + splitting + _timed(assembly)[0]
    return Costs(len(every), fitting / len(few), run, further, serial)


def _report(run: Run, samples: int, costs: Costs) -> None:
    run.note(
        f"{samples} samples, measured: {1000 * costs.fitting:.1f} ms to fit a part; {1000 * costs.run:.1f} ms to claim "
        f"and store a run, and {1000 * costs.further_part:.2f} ms for each further part; {costs.serial:.2f} s unshared"
    )
    for workers in (2, 10, 100):
        run.figure(f"times as fast on {workers} workers, {samples} samples (an ESTIMATE)", costs.speed_up(workers))


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result
