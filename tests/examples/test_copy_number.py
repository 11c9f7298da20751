"""tests/test_docs.py runs both examples on their simulated data."""

import subprocess
import sys

import polars as pl
import pytest

from examples.simulated import copy_number_study


@pytest.mark.slow
def test_it_runs_on_a_users_files_with_gaps_and_text_classes(service, client, tmp_path, request):
    profiles, probes = copy_number_study(tumours=12, chromosomes=4, probes=4)
    profiles[3, "chr2_002"] = None
    profiles = profiles.with_columns(grade=pl.col("high_grade").replace_strict({0: "low", 1: "high"}))
    profiles.write_csv(tmp_path / "profiles.csv")
    probes.write_csv(tmp_path / "probes.csv")
    options = [
        "--features",
        tmp_path / "probes.csv",
        "--outcome",
        "grade",
        "--positive",
        "high",
        "--exclude",
        "high_grade",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "examples.copy_number", tmp_path / "profiles.csv", *options],
        cwd=request.config.rootpath,
        env=service.environment(),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "CV log-likelihood" in done.stdout
    assert "SIMULATED" not in done.stdout
    model = client.get("/models/copy-number-smoothed@latest").json()
    assert (len(model["coefficients"]), model["spec"]["prepare"]["impute"]["method"]) == (16, "knn")
