"""What a script pays before its first prediction."""

import subprocess
import sys

import pathwise
from benchmarks.harness import Run, benchmark
from pathwise.data import WDBC

LOAD = "import pathwise; model = pathwise.load_model({file!r}); "
SIDES = {
    "pathwise, a record": LOAD + "model.predict(dict.fromkeys(model.inputs, 1.0))",
    "pathwise, a file": LOAD + "model.predict({table!r})",
}


@benchmark("import-predict")
def import_predict(run: Run) -> None:
    """A new process imports Pathwise, loads the WDBC lasso and predicts once."""
    file, table = run.scratch / "model.json", run.scratch / "patient.csv"
    pathwise.fit(WDBC, "diagnosis", positive="M", penalty=run.size({}, tiny={"lambda": 0.1}), progress=False).save(file)
    table.write_text("\n".join(WDBC.read_text().splitlines()[:2]))

    def timed(side: str, code: str):
        command = [sys.executable, "-c", code.format(file=str(file), table=str(table))]
        return run.time(side, lambda: subprocess.run(command, check=True))

    ours = [timed(side, code) for side, code in SIDES.items()]
    if run.peers:
        peer = timed("import sklearn.linear_model", "import sklearn.linear_model")
        for one in ours:
            run.figure(f"of scikit-learn's import for {one.side}", one.seconds / peer.seconds, at_most=1)
