"""Commands that start and follow jobs."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from pathwise.cli.datasets import find_dataset
from pathwise.cli.local import fit_here
from pathwise.cli.options import AsJson, Limit, Reading, connect, pairs, read_json, read_options
from pathwise.cli.printing import emit, listing, say, warn
from pathwise.cli.terms import terms_of
from pathwise.cli.views import reference, show_model
from pathwise.errors import InvalidInputError

commands = typer.Typer()

Names = list[str] | None


@commands.command()
def fit(
    file: Annotated[
        Path | None, typer.Argument(help="The table: CSV, Excel, SPSS, Stata, SAS, Parquet or JSON.")
    ] = None,
    stored: Annotated[str | None, typer.Option("--dataset", help="A dataset's id or name, in place of a file.")] = None,
    outcome: Annotated[str | None, typer.Option(help="The column to predict; with --time, the event.")] = None,
    positive: Annotated[Names, typer.Option(help="The class that counts as the event. Repeatable.")] = None,
    negative: Annotated[
        Names, typer.Option(help="A class without the event. Repeatable. Rows of other classes are left out.")
    ] = None,
    time: Annotated[str | None, typer.Option(help="The column of follow-up times, for a Cox model.")] = None,
    horizon: Annotated[list[float] | None, typer.Option(help="A time by which risks are judged. Repeatable.")] = None,
    start: Annotated[str | None, typer.Option(help="Cox: the column of entry times, or of periods' starts.")] = None,
    competing: Annotated[Names, typer.Option(help="Cox: a class that prevents the event. Repeatable.")] = None,
    censor_at: Annotated[float | None, typer.Option(help="Cox: censor later times here.")] = None,
    strata: Annotated[str | None, typer.Option(help="Cox: a column whose levels have their own baseline.")] = None,
    name: Annotated[str | None, typer.Option(help="The model's name. Default: from the file's.")] = None,
    method: Annotated[str | None, typer.Option(help="lasso (default), ridge, newton, firth, lars and others.")] = None,
    exclude: Annotated[Names, typer.Option(help="A column to leave out. Repeatable.")] = None,
    categorical: Annotated[Names, typer.Option(help="A numeric column of codes. Repeatable.")] = None,
    log: Annotated[
        Names, typer.Option(metavar="COLUMN", help="A column to enter as its logarithm. Repeatable.")
    ] = None,
    spline: Annotated[
        Names, typer.Option(metavar="COLUMN=KNOTS", help="As in age=4 or age=40,60,80. Repeatable.")
    ] = None,
    references: Annotated[
        Names, typer.Option("--reference", metavar="COLUMN=LEVEL", help="A reference level. Repeatable.")
    ] = None,
    interaction: Annotated[Names, typer.Option(metavar="COLUMN:COLUMN", help="An interaction. Repeatable.")] = None,
    patient: Annotated[str | None, typer.Option(help="The column that says whose row it is.")] = None,
    weight: Annotated[str | None, typer.Option(help="The column of sampling weights.")] = None,
    offset: Annotated[str | None, typer.Option(help="A column to add to the linear predictor as it is.")] = None,
    impute: Annotated[str | None, typer.Option(help="Fill missing values by median, knn or pmm.")] = None,
    harmonize: Annotated[str | None, typer.Option(help="A column of scanners or batches, for ComBat.")] = None,
    holdout: Annotated[float | None, typer.Option(help="The share of rows to keep back for testing.")] = None,
    sites: Annotated[str | None, typer.Option(help="A column of sites, to validate on each in turn.")] = None,
    accept_warning: Annotated[
        Names, typer.Option(metavar="CODE", help="A serious warning to keep out of predictions. Repeatable.")
    ] = None,
    feature_table: Annotated[Path | None, typer.Option(help="A table of feature, group and position.")] = None,
    spec: Annotated[Path | None, typer.Option(help="A job as a JSON file, which other options override.")] = None,
    settings: Annotated[
        Names, typer.Option("--set", metavar="FIELD=VALUE", help="Any field of a job, as in tuning.rule=one_se.")
    ] = None,
    factor: Annotated[
        Names, typer.Option(metavar="COLUMN=FACTOR", help="Multiply a column's penalty; 0 leaves it unpenalised.")
    ] = None,
    reading: Reading = None,
    wait: Annotated[bool, typer.Option(help="Wait for the model, or print the job's id at once.")] = True,
    local: Annotated[bool, typer.Option("--local", help="Fit here, with no server, and write the model.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="For --local. Default: NAME-model.json.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Upload a table or take a stored dataset, fit a model and print it. Ctrl-C cancels the job."""
    flags = {
        "outcome.column": outcome,
        "outcome.positive": positive,
        "outcome.negative": negative,
        "outcome.time": time,
        "outcome.horizons": horizon,
        "outcome.start": start,
        "outcome.competing": competing,
        "outcome.censor_at": censor_at,
        "columns.strata": strata,
        "name": name,
        "method": method,
        "columns.exclude": exclude,
        "columns.categorical": categorical,
        "terms": terms_of(log, spline, references, interaction) or None,
        "columns.patient": patient,
        "columns.weight": weight,
        "columns.offset": offset,
        "prepare.impute.method": impute,
        "prepare.harmonize.column": harmonize,
        "holdout.fraction": holdout,
        "nested.by": sites,
        "accept_warnings": accept_warning,
        "penalty.factors": {column: _json_or_text(text) for column, text in pairs("--factor", factor)} or None,
    }
    job = with_options(read_json(spec) if spec else {}, flags, settings)
    if local:
        if file is None or stored is not None or not wait:
            raise InvalidInputError(
                "invalid_option", "--local needs a file, and takes neither --dataset nor --no-wait."
            )
        fit_here(job, file, output, feature_table=feature_table, reading=reading, as_json=as_json)
        return
    if output:
        raise InvalidInputError("invalid_option", "--output needs --local. `pathwise export` writes a service's model.")
    model = run_job(job, file, stored, feature_table=feature_table, reading=reading, wait=wait, as_json=as_json)
    if model and not as_json:
        say(f"Score new rows with: pathwise predict {reference(model)} FILE")


def with_options(body: dict[str, Any], flags: Mapping[str, object], settings: Names) -> dict[str, Any]:
    """The body, with the flags that were given and then each --set. Both name fields with dots between."""
    for field, value in flags.items():
        if value is not None:
            _assign(body, field, value)
    for field, text in pairs("--set", settings):
        if field == "dataset_id":
            raise InvalidInputError("invalid_option", "The file is the dataset, so --set cannot name another.")
        _assign(body, field, _json_or_text(text))
    return body


def run_job(
    job: dict[str, Any],
    file: Path | None,
    stored: str | None,
    *,
    feature_table: Path | None = None,
    reading: Names,
    wait: bool,
    as_json: bool,
) -> dict[str, Any] | None:
    """Submit it on a file or a stored dataset, and print what comes of it. Returns the model, if it waited."""
    from pathwise.client.datasets import deleted_if_refused

    if (file is None) == (stored is None) or (stored is not None and (feature_table or reading)):
        raise InvalidInputError("invalid_option", "Give either a file, with any options for reading it, or --dataset.")
    if not isinstance(job.get("outcome"), dict):
        raise InvalidInputError("outcome_required", "Name the column to predict with --outcome.")
    client = connect()
    if file is None:
        dataset = find_dataset(client, str(stored))
    else:
        dataset = client.upload(file, features=feature_table, **read_options(reading))
    if not as_json:
        say(f"Read {dataset['rows']} rows and {len(dataset['columns'])} columns from {file or stored}")
    warn(dataset["warnings"], stderr=as_json)
    with deleted_if_refused(client, dataset) if file else nullcontext():
        started = client._start(dataset, job)  # refusals name fields as --set does, not as Python's keywords
    if not wait:
        emit(started, lambda _: say(f"Started. Follow it with: pathwise jobs {started['id']} --wait"), as_json=as_json)
        return None
    model = client.wait(started, progress=not as_json, cancel_on_interrupt=True)
    emit(model, show_model, as_json=as_json)
    return model


def _assign(job: dict[str, Any], field: str, value: object) -> None:
    *sections, last = field.split(".")
    for section in sections:
        if not isinstance(job.get(section), dict):
            job[section] = {}
        job = job[section]
    job[last] = value


def _json_or_text(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        return text


@commands.command()
def jobs(
    job: Annotated[str | None, typer.Argument(help="A job's id.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for that job, and print its model.")] = False,
    limit: Limit = 20,
    as_json: AsJson = False,
) -> None:
    """List jobs, or show one."""
    if job is None and wait:
        raise InvalidInputError("invalid_option", "--wait needs a job's id. `pathwise jobs` lists them.")
    if job is None:
        emit(list(islice(connect().jobs(), limit)), _show_jobs, as_json=as_json)
    elif wait:
        emit(connect().wait(job, progress=not as_json), show_model, as_json=as_json)
    else:
        emit(connect().job(job), _show_job, as_json=as_json)


@commands.command()
def cancel(job: Annotated[str, typer.Argument(help="The job's id.")], as_json: AsJson = False) -> None:
    """Cancel a job that is queued or running."""
    emit(connect().cancel(job), _show_job, as_json=as_json)


def _show_jobs(found: list[dict[str, Any]]) -> None:
    listing([{**job, "progress": f"{job['progress']:.0%}"} for job in found], "id", "name", "status", "progress")


def _show_job(job: dict[str, Any]) -> None:
    _show_jobs([job])
    if job["error"]:
        say(f"{job['error']['detail']} ({job['error']['code']})", "red")
    elif job["model_id"]:
        say(f"See its model with: pathwise models {job['model_id']}")
