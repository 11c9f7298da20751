import os
import subprocess
import sys

import pytest

FIT = """
import numpy as np
from pathwise.solvers.kernels.scaling import standardize
print(standardize(np.array([[1.0, 3.0]]), np.ones(2))[0][0], sum(standardize.stats.cache_misses.values()))
"""


@pytest.mark.slow
def test_processes_that_start_together_compile_a_kernel_once(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    both = [subprocess.Popen([sys.executable, "-c", FIT], env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    assert sorted(one.communicate()[0].split() for one in both) == [[b"2.0", b"0"], [b"2.0", b"1"]]
