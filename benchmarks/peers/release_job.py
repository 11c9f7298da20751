"""Release 0.1.0 runs some jobs on the table in the working folder, on one thread, and reports the last."""

import json
import sys
import time
from pathlib import Path

from pathwise.modelling.fit import fit
from pathwise.modelling.job.checks import check
from pathwise.modelling.job.spec import JobSpec
from pathwise.tables.features import attach_features

from pathwise.tables.reading import read_table

table = attach_features(read_table(Path("table.parquet")), Path("features.csv"))
for fields in json.loads(sys.argv[1]):
    spec = check(JobSpec.model_validate({"dataset_id": "", "name": "bench", **fields}), table)
    start = time.perf_counter()
    result = fit(table, spec, threads=1, progress=lambda *_: None)
    seconds = time.perf_counter() - start
print(json.dumps([seconds, len(result.cv.lambdas), float(result.path.kkt_residuals.max())]))
