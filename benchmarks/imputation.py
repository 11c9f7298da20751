"""Predictive mean matching beside R's mice, with the same copies, iterations and number of predictors."""

import subprocess
from pathlib import Path

import numpy as np

from benchmarks.environments import rscript
from benchmarks.harness import Run, Timing, benchmark
from examples.simulated import VISITS, radiomics_study
from pathwise.families import Binomial, Gaussian, Response
from pathwise.preprocessing.chained import ITERATIONS
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.encoding import encode
from pathwise.preprocessing.imputers import predictor_count
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.spec.job import Impute, Prepare, Visits
from pathwise.tables.reading import read_table

COPIES = 3
PMM = Impute(method="pmm", copies=COPIES)


@benchmark("pmm-pima")
def pima(run: Run) -> None:
    """Three imputations of the Pima diabetes data, 768 x 8."""
    table = read_table(run.file("pima.csv"))
    features = [name for name in table.names if name not in ("id", "diabetes")]
    response = Response(Binomial(), table.codes("diabetes")[0].astype(float))
    race(run, encode(table, features, prepare=Prepare(impute=PMM)), response, peer_runs=7)


@benchmark("pmm-radiomics")
def radiomics(run: Run) -> None:
    """Three imputations of the simulated study: 33 patients, 3 visits, 79 features, whole scans missing."""
    scans, outcomes = radiomics_study(features=run.size(79, tiny=4))
    prepare = Prepare(impute=PMM, visits=Visits(column="TimePoint", baseline=list(VISITS[:-1]), follow_up=VISITS[-1]))
    encoded = encode(read_table(scans.write_csv().encode()), scans.columns[2:], prepare=prepare, patient="PatID")
    race(run, encoded, Response(Gaussian(), np.log(outcomes["PFS"].to_numpy())), peer_runs=2)


def race(run: Run, encoded: Encoded, response: Response, peer_runs: int) -> None:
    ours = run.time(
        "pathwise",
        lambda: Preprocessor(encoded, None, response, seed=0).matrices,
        lambda copies: f"{len(copies)} copies, {np.isnan(copies).sum()} gaps left",
    )
    if not run.peers:
        return
    data, script = run.scratch / "incomplete.csv", Path(__file__).parent / "peers" / "mice.R"
    matrix = np.column_stack([encoded.values, response.y])
    np.savetxt(data, matrix, delimiter=",", header=",".join(f"x{j}" for j in range(matrix.shape[1])), comments="")
    data.write_text(data.read_text().replace("nan", "NA"))
    counts = [COPIES, ITERATIONS, predictor_count(len(matrix)), run.size(peer_runs, tiny=1)]
    answer = subprocess.run([rscript("mice"), script, data, *map(str, counts)], check=True, stdout=subprocess.PIPE)
    *seconds, gaps = answer.stdout.decode().split()
    run.faster(ours, run.show(Timing("mice", list(map(float, seconds))), f"{gaps} gaps left"), target=10)
