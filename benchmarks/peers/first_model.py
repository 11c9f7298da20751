"""The seconds from `pathwise serve` to the default WDBC model. It runs alike on this version and on release 0.1.0."""

import sys
import time
from pathlib import Path

from pathwise.data import WDBC
from pathwise.demo.embedded import embedded_service

start = time.perf_counter()
with embedded_service(Path(sys.argv[1])) as client:
    client.fit(WDBC, "diagnosis", positive="M", progress=False)
    print([time.perf_counter() - start])
