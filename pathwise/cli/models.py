"""Commands that use, describe and move models."""

import csv
import io
import json
import sys
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from pathwise.cli.local import ModelFile, names_a_file
from pathwise.cli.options import AsJson, Limit, ModelRef, Reading, connect, pairs, read_json, read_options, save
from pathwise.cli.printing import emit, listing, say
from pathwise.cli.views import performance, reference, show_model, show_predictions
from pathwise.errors import InvalidInputError, NotFoundError, UnavailableError

commands = typer.Typer()

Statement = Annotated[str | None, typer.Option(help="For this copy only. `pathwise statements` stores it.")]


@commands.command()
def predict(
    model: Annotated[str, typer.Argument(help="An id, NAME, NAME:VERSION or NAME@ALIAS; or a model's .json file.")],
    file: Annotated[Path | None, typer.Argument(help="A table of rows to score.")] = None,
    values: Annotated[
        list[str] | None,
        typer.Option("--value", metavar="INPUT=VALUE", help="One input of one patient. INPUT= says it is missing."),
    ] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Give each input's contribution.")] = False,
    times: Annotated[list[float] | None, typer.Option("--time", help="Cox: give the risk by then. Repeatable.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the scores here, as CSV.")] = None,
    on_error: Annotated[
        str | None, typer.Option(help="refuse (default) the whole file for a bad row, or report it in its place.")
    ] = None,
    reading: Reading = None,
    as_json: AsJson = False,
) -> None:
    """Score every row of a file, or one patient. The scores are CSV unless they go to a terminal."""
    if (file is None) == (not values):
        raise InvalidInputError("invalid_option", "Give either a file or --value INPUT=VALUE for each input.")
    given = pairs("--value", values)
    record = {name: text or None for name, text in given}
    if len(record) < len(given):
        raise InvalidInputError("invalid_option", "An input has two values. Give one, or a file for several patients.")
    options = {"explain": explain, "times": times, "on_error": on_error, **read_options(reading)}
    if (
        output
        and output.exists()
        and any(own.exists() and output.samefile(own) for own in (file or Path(), Path(model)))
    ):
        raise InvalidInputError("invalid_option", "--output must not be that same file: it would be overwritten.")
    scorer = ModelFile() if names_a_file(model) else connect()
    try:
        if output is None and (as_json or sys.stdout.isatty()):
            emit(scorer.predict(model, file or record, **options), show_predictions, as_json=as_json)
            return
        scores = scorer.predict_csv(model, file or record, **options)
    except (NotFoundError, UnavailableError) as error:
        error.detail = f"There is no file {model}. " * model.lower().endswith(".json") + error.detail
        raise
    if output:
        save(scores, output, as_json=as_json)
    else:
        sys.stdout.buffer.write(scores)
    _point_out(scores)


def _point_out(scores: bytes) -> None:
    """Nobody reads the last columns of a long file unasked."""
    rows = list(csv.DictReader(io.StringIO(scores.decode(), newline="")))
    for column, what in (("error", "were not scored"), ("warnings", "have warnings")):
        if count := sum(bool(row.get(column)) for row in rows):
            say(f"{count:,} of {len(rows):,} rows {what}: see the column `{column}`.", "yellow", stderr=True)


@commands.command()
def models(
    model: Annotated[str | None, typer.Argument(help="An id, NAME, NAME:VERSION or NAME@ALIAS.")] = None,
    limit: Limit = 20,
    retired: Annotated[bool, typer.Option("--retired", help="List retired versions too.")] = False,
    as_json: AsJson = False,
) -> None:
    """List models, or show one."""
    if model is None:
        found = list(islice(connect().models(retired=retired), limit))
        shown = [model | {"performance": performance(model)} for model in found]
        fields = ("name", "version", "aliases", "method", "family", "performance", *["retired_at"] * retired)
        emit(found, lambda _: listing(shown, *fields), as_json=as_json)
    else:
        emit(connect().model(model), show_model, as_json=as_json)


@commands.command()
def report(
    model: ModelRef,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: NAME-VERSION.html.")] = None,
    intended_use: Statement = None,
    setting: Statement = None,
    outcome_definition: Statement = None,
    as_json: AsJson = False,
) -> None:
    """Write a model's report as one HTML page."""
    client = connect()
    found = client.model(model)
    page = client.report(found, intended_use=intended_use, setting=setting, outcome_definition=outcome_definition)
    save(page.encode(), output or Path(f"{found['name']}-{found['version']}.html"), as_json=as_json)


@commands.command()
def plot(
    model: ModelRef,
    kind: Annotated[str, typer.Argument(help="effects, nomogram, points, roc, calibration or another figure.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: NAME-VERSION-KIND.svg.")] = None,
    time: Annotated[float | None, typer.Option(help="Cox: the time for calibration, nomogram or points.")] = None,
    evaluation: Annotated[str | None, typer.Option(help="Draw from the stored evaluation with this id.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write one of a model's figures as SVG."""
    client = connect()
    found = client.model(model)
    figure = client.plot(found, kind, time=time, evaluation=evaluation)
    save(figure.encode(), output or Path(f"{found['name']}-{found['version']}-{kind}.svg"), as_json=as_json)


@commands.command()
def export(
    model: ModelRef,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: NAME-VERSION.json.")] = None,
    sharing: Annotated[bool, typer.Option("--sharing", help="Leave out or round what could show a patient.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a model as JSON, for another installation. Without --sharing, treat the file as patient data."""
    client = connect()
    found = client.model(model)
    document = json.dumps(client.export_model(found, sharing=sharing))
    default = Path(f"{found['name']}-{found['version']}{'-for-sharing' * sharing}.json")
    save(document.encode(), output or default, as_json=as_json)


@commands.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="A file from `pathwise export`.")],
    name: Annotated[str | None, typer.Option(help="Default: the name in the file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Add an exported model as a new version. It is served by name only once it is promoted."""
    added = connect().import_model(read_json(file), name=name)
    advice = f"Imported as {reference(added)}. Serve it with: pathwise promote {added['name']} {added['version']}"
    emit(added, lambda _: say(advice), as_json=as_json)
