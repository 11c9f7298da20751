"""The commands and requests in the manual work as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import Process

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def as_script(found, service):
    """One shell session. Python blocks that follow each other share one interpreter."""
    script = "".join(code if kind == "sh" else f"python - <<'PYTHON'\n{code}PYTHON\n" for kind, code in found)
    return script.replace("PYTHON\npython - <<'PYTHON'\n", "").replace("http://127.0.0.1:8000", service.url)


def run(script, folder, environment):
    done = subprocess.run(["bash", "-euc", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def copy_of_checkout(folder, *paths):
    listed = subprocess.check_output(["git", "ls-files", "-z", *paths], cwd=ROOT, text=True)
    for name in filter(None, listed.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    return folder


@pytest.mark.slow
def test_the_readme_in_a_fresh_copy(make_service, tmp_path):
    service = make_service(backend="embedded", start=False)
    folder, environment = copy_of_checkout(tmp_path / "copy"), service.environment(api_key=None)
    environment.pop("MAKEFLAGS", None)  # the options of a make that runs this test
    (_, first_screen), *rest = blocks("README.md")
    demo, serve = first_screen.splitlines()
    assert "held-out cases" in run(demo, folder, environment)

    environment_with_port = environment | {"ARGS": f"--port {service.port}"}
    server = Process(["bash", "-c", serve], log_file=tmp_path / "serve.log", cwd=folder, env=environment_with_port)
    try:
        server.await_ready(lambda: "Sign in:" in server.log)
        printed = run(as_script(rest, service) + "pathwise models\n", folder, environment)
    finally:
        server.kill()
    assert '"label":"M"' in printed
    assert "wdbc-refit" in printed
    assert len((folder / "scored.csv").read_text().splitlines()) == 570


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("tutorial.md", ["auc_difference", "id,probability,label"]),
        ("cli.md", ["breast@production is now version 2", "missing_feature"]),
        (
            "survival.md",
            ["SIMULATED", "Observed / expected by 5", "proportional hazards", "risks are too low", "risk_5"],
        ),
        ("access.md", ["2099-01-01", "Registered issuer", '"probability":0.231475']),
        ("hospital.md", ['"probability":0.197816', '"probabilityDecimal":19.7816', "malignant: 19.8%", "Nodule 1"]),
        ("updating.md", ["1.29", "Update of paper:1: chose `intercept`"]),
        ("python.md", ["Nested CV AUC", "Wrote wdbc.json"]),
        ("solvers.md", ["[0 1"]),
        ("scikit-learn.md", ["AUC 0.99", "worst"]),
        ("copy-number.md", ["SIMULATED", "+1  chromosome 2", "-1  chromosome 4", "CV chi-squared"]),
        ("tcga.md", ["SIMULATED", "150 rows", "l1_fused_lasso, cox, 135 rows", "2 +1 chr2_", "4 -1 chr4_"]),
        ("radiomics.md", ["SIMULATED", "<- a true effect", "months predicted", "(imputed)"]),
    ],
)
def test_a_page(page, expected, make_service, tmp_path):
    service = make_service(worker=True, backend="embedded")
    folder = copy_of_checkout(tmp_path, "examples", "pathwise/data/wdbc.csv")
    environment = service.environment() | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = run(as_script(blocks(f"docs/{page}"), service), folder, environment)
    assert [text for text in expected if text not in printed] == [], printed


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    pages = sorted((ROOT / "docs").glob("*.md"))
    broken = [
        (page.name, target)
        for page in (ROOT / "README.md", *pages)
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
        if not (page.parent / target).exists()
    ]
    assert broken == []
    assert [page.name for page in pages if f"(docs/{page.name})" not in (ROOT / "README.md").read_text()] == []
