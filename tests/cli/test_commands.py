import csv
import json
import math
import subprocess
import sys
from types import SimpleNamespace

import polars as pl
import pytest

from pathwise.cli import main
from pathwise.data import WDBC
from tests.service.hospital.clinic import CASE, install
from tests.support.processes import free_port

FIT = ("fit", WDBC, "--outcome", "diagnosis", "--positive", "M", "--set", "penalty.lambda=0.05")


@pytest.fixture
def pathwise(service, monkeypatch, capsys, tmp_path):
    """Run the command in this process, and require its exit code."""
    monkeypatch.setenv("PATHWISE_URL", service.url)
    monkeypatch.setenv("PATHWISE_API_KEY", service.key)
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0, terminal=False):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal, raising=False)
        monkeypatch.setattr(sys, "argv", ["pathwise", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        assert ending.value.code == code, out + err
        return json.loads(out) if "--json" in arguments else SimpleNamespace(out=out, err=err)

    return run


def test_fit_prints_the_model_that_is_stored(pathwise):
    printed = pathwise(*FIT, "--name", "cli-fit", "--holdout", 0.2).out
    model = pathwise("models", "cli-fit", "--json")
    assert f"{len(model['selected'])} of 30 features selected" in printed
    assert all(name in printed for name in model["selected"])
    assert f"{model['metrics']['holdout']['auc']:.4g}" in printed
    assert "cli-fit" in pathwise("models").out
    assert model["job_id"] in pathwise("jobs").out


def test_flags_override_the_spec_file_and_set_overrides_both(pathwise, tmp_path):
    spec = {"outcome": {"column": "diagnosis", "positive": "B"}, "method": "ridge", "penalty": {"lambda": 1}, "seed": 3}
    (tmp_path / "job.json").write_text(json.dumps(spec))
    options = ("--spec", "job.json", "--positive", "M", "--method", "lasso", "--set", "method=elastic_net")
    job = pathwise("fit", WDBC, *options, "--no-wait", "--json")
    settled = pathwise("jobs", job["id"], "--wait", "--json")["spec"]
    assert (settled["outcome"]["positive"], settled["method"], settled["seed"]) == (["M"], "elastic_net", 3)


def test_a_factor_names_a_column(pathwise):
    model = pathwise(*FIT, "--factor", "concave points_worst=100", "--factor", "symmetry_se=0", "--json")
    assert model["spec"]["penalty"]["factors"] == {"concave points_worst": 100, "symmetry_se": 0}
    assert {"concave points_worst", "symmetry_se"} & set(model["selected"]) == {"symmetry_se"}


def test_a_file_its_csv_and_one_patient_get_the_same_score(pathwise, tmp_path):
    model = pathwise(*FIT, "--name", "cli-predict", "--json")
    expected = pathwise("predict", "cli-predict", WDBC, "--json")["predictions"][19]["probability"]
    pathwise("predict", "cli-predict", WDBC, "--output", "scored.csv")
    assert pl.read_csv(tmp_path / "scored.csv")["probability"][19] == expected

    case = pl.read_csv(WDBC).row(19, named=True)
    values = [f"--value={name}={case[name]}" for name in model["selected"]]
    printed = pathwise("predict", "cli-predict", *values, "--explain", terminal=True).out
    assert f"{expected:.4g}" in printed
    assert "(baseline)" in printed
    assert (
        "must not be that same file" in pathwise("predict", "cli-predict", "scored.csv", "-o", "scored.csv", code=2).err
    )


def test_export_import_promote_and_report(pathwise, tmp_path):
    model = pathwise(*FIT, "--name", "cli-move", "--json")
    assert pathwise("export", "cli-move", "--json") == {"file": "cli-move-1.json"}
    assert "cli-move:2" in pathwise("import", "cli-move-1.json").out
    assert pathwise("models", "cli-move", "--json")["version"] == 1
    pathwise("promote", "cli-move", 2)
    served = pathwise("models", "cli-move", "--json")
    assert (served["version"], served["coefficients"]) == (2, model["coefficients"])
    pathwise("report", "cli-move", "--intended-use", "Triage & nothing else")
    assert "Triage &amp; nothing else" in (tmp_path / "cli-move-2.html").read_text()


def test_from_an_evaluation_to_retirement(pathwise):
    model = pathwise(*FIT, "--name", "cli-life", "--json")
    assert "training_data" in pathwise("evaluate", "cli-life", model["dataset_id"]).out
    [kept] = pathwise("evaluations", "cli-life", "--json")
    assert f"AUC {model['metrics']['apparent']['auc']:.3f}" in pathwise("evaluations", "cli-life").out
    pathwise("evaluations", "cli-life", kept["id"], "--delete")
    pathwise("statements", "cli-life", "--set", "setting=One ward")
    assert "One ward" in pathwise("statements", "cli-life").out

    pathwise("fit", "--dataset", model["dataset_id"], "--outcome", "radius_mean", "--name", "cli-life", *FIT[-2:])
    assert "A linear regression replaces a logistic" in pathwise("promote", "cli-life", 2, "--dry-run").out
    pathwise("retire", "cli-life:1", code=6)
    pathwise("remove-alias", "cli-life", "production")
    pathwise("delete-job", model["job_id"])
    pathwise("retire", "cli-life:1")
    assert "model_retired" in pathwise("models", "cli-life:1", code=5).err


def test_a_key_is_printed_alone_and_can_be_revoked(pathwise, monkeypatch):
    key = pathwise("keys", "create", "cli-ward", "--role", "predict", "--model", "wdbc").out.strip()
    [listed] = [each for each in pathwise("keys", "list", "--json") if each["name"] == "cli-ward"]
    assert (listed["role"], listed["models"]) == ("predict", ["wdbc"])
    with monkeypatch.context() as as_ward:
        as_ward.setenv("PATHWISE_API_KEY", key)
        assert "PATHWISE_API_KEY" not in pathwise("jobs", code=4).err  # known, but not allowed
    assert pathwise("keys", "revoke", listed["id"], "--json")["revoked_at"]


def test_a_predict_key_sees_what_a_model_needs(pathwise, monkeypatch):
    model = pathwise(*FIT, "--name", "cli-inputs", "--json")
    monkeypatch.setenv(
        "PATHWISE_API_KEY", pathwise("keys", "create", "cli-inputs", "--role", "predict", "--json")["key"]
    )
    printed = pathwise("models", "cli-inputs").out
    assert all(name in printed for name in model["selected"])


def test_exit_codes_tell_faults_apart(pathwise, monkeypatch, tmp_path):
    assert pathwise(*FIT[:4], "--json", code=2)["error"]["code"] == "positive_class_required"
    assert "--outcome" in pathwise("fit", WDBC, code=2).err
    assert "NAME=VALUE" in pathwise(*FIT, "--read", "sheet", code=2).err
    assert "No such file" in pathwise("import", "absent.json", code=2).err
    pathwise("models", "cli-absent", code=5)
    pathwise("cancel", pathwise(*FIT, "--name", "cli-codes", "--json")["job_id"], code=6)

    pl.read_csv(WDBC).select("diagnosis", "radius_mean", same="radius_mean").write_csv(tmp_path / "twins.csv")
    assert "collinear_features" in pathwise("fit", "twins.csv", *FIT[2:6], "--method", "newton", code=1).err

    monkeypatch.setenv("PATHWISE_API_KEY", "not-the-key-of-this-service")
    assert "PATHWISE_API_KEY" in pathwise("jobs", code=4).err
    monkeypatch.setenv("PATHWISE_URL", f"http://127.0.0.1:{free_port()}")
    assert "pathwise serve" in pathwise("jobs", code=3).err


def test_a_columns_name_is_neither_markup_nor_a_control_code(pathwise, tmp_path):
    with (tmp_path / "names.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [("y", "[/bold]:smile:", "a\x1b[2Jb"), *((i * i + 0.5, i, i % 3) for i in range(20))]
        )
    printed = pathwise("fit", "names.csv", "--outcome", "y", "--method", "newton").out
    assert "[/bold]:smile:" in printed
    assert "\x1b" not in printed


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pathwise", "--help"], capture_output=True, text=True
    )
    assert "predict" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"celery", "fastapi", "httpx", "numba", "numpy", "polars", "pydantic", "sqlalchemy"}


@pytest.mark.parametrize(
    "arguments",
    [
        (*FIT, "--read", "features=probes.csv"),
        (*FIT, "--read", "name=other"),
        (*FIT, "--set", "data=1"),
        (*FIT, "--set", "dataset_id=other"),
        ("predict", "cli-fit", WDBC, "--read", "model=other"),
    ],
)
def test_a_name_that_is_no_option_is_refused_in_words(pathwise, arguments):
    assert pathwise(*arguments, "--json", code=2)["error"]["code"] in ("invalid_option", "invalid_request")


def test_sample_size(pathwise):
    study = ("sample-size", "--family", "binomial", "--parameters", 24, "--prevalence", 0.174)
    assert "At least 662 patients, with 116 events" in pathwise(*study, "--r2", 0.288).out
    assert pathwise(*study, "--auc", 0.89, "--json")["r2"] == pytest.approx(0.288, abs=0.005)
    assert pathwise(*study, "--r2", 0.7, "--json", code=2)["error"]["code"] == "r2_above_maximum"


def test_datasets_are_uploaded_derived_joined_and_scored_around_a_bad_row(pathwise, tmp_path):
    files = {
        "sites.csv": "id,site\nX1,a\nX2,b\n",
        "order.csv": "feature,group,position\nradius_mean,1,1\ntexture_mean,1,2\n",
        "new.csv": "radius_mean\n14.2\nlarge\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    cases = pathwise("upload", WDBC, "--name", "cli-cases", "--json")
    pathwise("upload", "sites.csv", "--name", "cli-sites")
    assert "Trimmed 'id'" in pathwise("derive", "cli-sites", "--step", 'trim={"column": "id", "prefix": "X"}').out
    joined = pathwise("join", cases["id"], "cli-sites", "--on", "id", "--name", "cli-joined", "--json")
    assert (joined["rows"], pathwise("datasets", "cli-joined", "--json")) == (2, joined)
    assert joined["id"] in pathwise("datasets").out
    assert "not JSON" in pathwise("derive", "cli-cases", "--step", "keep=age", code=2).err
    assert pathwise("derive", "cli-cases", "--feature-table", "order.csv", "--json")["detected"]["feature_table"]

    job = ("--dataset", "cli-cases", *FIT[2:], "--name", "cli-stored", "--set")
    pathwise("fit", *job, 'columns.features=["nothing*"]', code=2)
    pathwise("fit", *job, 'columns.features=["radius_m*"]')
    assert (
        "Row 2 was not scored (invalid_value)"
        in pathwise("predict", "cli-stored", "new.csv", "--on-error", "report", terminal=True).out
    )


def test_firths_profile_interval_is_printed_in_place_of_walds(pathwise, tmp_path):
    (tmp_path / "rare.csv").write_text("x,y\n" + "1,0\n" * 9 + "0,0\n" * 8 + "0,1\n" * 7)
    printed = pathwise("fit", "rare.csv", "--outcome", "y", "--method", "firth", "--name", "cli-firth").out
    wald = pathwise("models", "cli-firth", "--json")["inference"]["x"]
    assert all(f"{value:.4g}" in printed for value in wald["profile"].values())
    assert f"{wald['high']:.4g}" not in printed


def test_fit_takes_terms_and_prints_joint_tests(pathwise):
    options = ["--log", "area_mean", "--spline", "texture_mean=3", "--interaction", "area_mean:texture_mean"]
    options += ["--set", 'columns.features=["area_mean", "texture_mean"]', "--method", "newton", "--name", "cli-terms"]
    printed = pathwise(*FIT[:6], *options).out
    tests = pathwise("models", "cli-terms", "--json")["joint_tests"]
    assert {name: test["df"] for name, test in tests.items()} == {
        "texture_mean": 2,
        "area_mean": 1,
        "area_mean:texture_mean": 2,
    }
    assert all(text in printed for text in ("Joint test", "log(area_mean)", "Knots of texture_mean"))
    assert "number of knots" in pathwise(*FIT, "--spline", "area_mean=few", code=2).err


def test_plot_writes_a_figure_or_says_which_there_are(pathwise, tmp_path):
    pathwise(*FIT, "--name", "cli-plot")
    pathwise("plot", "cli-plot:1", "nomogram")
    assert "Total points" in (tmp_path / "cli-plot-1-nomogram.svg").read_text(encoding="utf-8")
    assert "effects" in pathwise("plot", "cli-plot:1", "kaplan_meier", code=5).err


def test_outcomes_and_erasure(pathwise, client, tmp_path):
    name = install(client, family="cox")
    client.post("/predict", json={"model": name, "records": [CASE | {"id": one} for one in ("007", 7)]})
    (tmp_path / "later.csv").write_text("mrn,state,when\n007,1,2.5\n8,0,4\n")
    printed = pathwise("outcomes", name, "later.csv", "--id-column", "mrn", "--time-column", "when").out
    assert printed.splitlines() == ["Matched 1: 1 added, 0 corrected, 0 unchanged.", "Unmatched 1: 8"]
    assert pathwise("outcomes", name, "--id", "007", "--outcome", 1, "--time", 3, "--json")["corrected"] == 1
    assert pathwise("outcomes", name, "--id", "007", "--withdraw", "--json")["withdrawn"] == 1
    assert pathwise("outcomes", name, "--id", "007", "--outcome", 1, "--time", 3, "--json")["added"] == 1
    assert pathwise("erase", "007", "--model", name, "--json") == {"events": 5, "scores": 1, "outcomes": 1}


def test_the_commands_define_and_update(pathwise, wdbc):
    given = "--source made-up --family binomial --outcome diagnosis --positive M --intercept -50 --log radius_mean"
    given += " --input radius_mean --coefficient log(radius_mean)=19"
    levelled = "--input", "sex=f,m", "--coefficient", "sex=m=0.5"
    assert "has not been evaluated" in pathwise("define", "paper-cli", *given.split(), *levelled).out
    scored = pathwise("predict", "paper-cli:1", "--value", "radius_mean=14", "--value", "sex=m", "--json")
    assert scored["predictions"][0]["linear_predictor"] == pytest.approx(-50 + 19 * math.log(14) + 0.5)
    assert "'sex'" in pathwise("update", "paper-cli:1", "--dataset", wdbc["id"], code=2).err
    pathwise("define", "paper-cli", *given.split())
    printed = pathwise("update", "paper-cli:2", "--dataset", wdbc["id"], "--method", "slope", "--holdout", 0.3).out
    assert ("Update of paper-cli:2: chose `slope`" in printed, "pathwise promote paper-cli 3" in printed) == (
        True,
        True,
    )
