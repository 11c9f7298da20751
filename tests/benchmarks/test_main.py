import subprocess
import sys

import pytest


def bench(root, *arguments):
    return subprocess.run([sys.executable, "-m", "benchmarks", *arguments], cwd=root, capture_output=True, text=True)


@pytest.mark.slow
def test_our_side_of_every_benchmark_runs(request):
    root = request.config.rootpath
    done = bench(root, "--tiny", "--ours", "--data", root.parent / "shared" / "data")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "KKT residual" in done.stdout


@pytest.mark.slow
def test_without_the_data_a_benchmark_says_what_it_needs(request):
    done = bench(request.config.rootpath, "fused-l1")
    assert done.returncode == 0
    assert "skipped: needs bladder_acgh" in done.stdout
    assert "No benchmark is called" in bench(request.config.rootpath, "fussed").stderr
