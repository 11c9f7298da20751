"""What a user waits for: a job through the real service."""

from benchmarks import problems
from benchmarks.harness import Run, SkippedError, benchmark
from benchmarks.rivals import started
from pathwise import Client
from pathwise.client.connection import Json
from pathwise.data import WDBC
from pathwise.demo.study import OUTCOME
from tests.support.servers import Postgres, Redis, program
from tests.support.service import Service


def accuracy(model: Json) -> str:
    return f"its own KKT residual {model['kkt_residual']:.1e}; cross-validated AUC {model['metrics']['cv']['auc']:.4f}"


@benchmark("job-wdbc")
def job_wdbc(run: Run) -> None:
    """The 5-fold WDBC lasso, not nested, from POST /jobs to the stored model in hand, on PostgreSQL and Redis."""
    try:
        program("postgres"), program("redis-server")
    except RuntimeError as missing:
        raise SkippedError(str(missing)) from None
    problem = problems.wdbc(run).with_folds(5)
    with Postgres() as postgres, Redis() as redis:
        urls = {"database_url": postgres.new_url(), "broker_url": redis.new_url()}
        with Service(run.scratch, job_threads=1, **urls) as service, Client(service.start().url, service.key) as client:
            dataset, penalty = client.upload(WDBC), {"lambda": problem.lambdas}
            ours = run.time(
                "pathwise",
                lambda: client.fit(dataset, OUTCOME, penalty=penalty, nested=False, progress=False),
                accuracy,
            )
    if run.peers:
        with started("glmnet", run, problem) as peer:
            run.faster(ours, peer.time(run, run.timeout, problem.describe, "cv.glmnet alone"), target=2)
