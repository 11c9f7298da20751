import io
import json

import polars as pl
import pytest
from typer.testing import CliRunner

import pathwise
from pathwise.cli.app import app
from pathwise.data import WDBC
from tests.support.commands import command

FIT = ("fit", WDBC, "--outcome", "diagnosis", "--positive", "M", "--set", "penalty.lambda=0.01")


@pytest.fixture
def offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        # Any use of the client would be refused, since this is no address.
        return CliRunner().invoke(app, list(map(str, arguments)), env={"PATHWISE_URL": "none"}, catch_exceptions=False)

    return run


def test_a_file_scores_as_the_service_does_and_a_pipe_gets_every_digit(offline, service):
    assert "Wrote wdbc-model.json" in offline(*FIT, "--local", "--read", "header=true", "--read", "missing=-9").stdout
    command(service, *FIT, "--name", "cli-piped")
    here = pl.read_csv(io.StringIO(offline("predict", "wdbc-model.json", WDBC, "--explain").stdout))
    served = pl.read_csv(io.StringIO(command(service, "predict", "cli-piped", WDBC, "--explain")))
    assert here.columns == served.columns
    assert here.drop("model", "model_id").equals(served.drop("model", "model_id"))
    assert 0.99999 < served["probability"].max() < 1

    patient = pl.read_csv(WDBC).row(19, named=True)
    values = [f"--value={name}={value}" for name, value in patient.items()]
    for printed in (
        offline("predict", "wdbc-model.json", *values).stdout,
        command(service, "predict", "cli-piped", *values),
    ):
        assert pl.read_csv(io.StringIO(printed))["probability"].item() == pytest.approx(served["probability"][19])


def test_bad_rows_are_pointed_out_and_no_input_is_overwritten(offline, tmp_path):
    assert json.loads(offline(*FIT, "--local", "-o", "m.json", "--json").stdout)["file"] == "m.json"
    pl.read_csv(WDBC).head(3).with_columns(radius_worst=pl.Series([20.0, None, 15.0])).write_csv("new.csv")
    assert "1 of 3 rows were not scored" in offline("predict", "m.json", "new.csv", "--on-error", "report").stderr
    for arguments in [
        ("predict", "m.json", "new.csv", "-o", "m.json"),
        ("fit", "new.csv", "--outcome", "diagnosis", "--local", "-o", "new.csv"),
        (*FIT, "--local", "--no-wait"),
        (*FIT, "-o", "other.json"),
    ]:
        with pytest.raises(pathwise.InvalidInputError, match=r"--output|--local"):
            offline(*arguments)
