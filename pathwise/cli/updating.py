"""Commands that add a published model, and update a stored one."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pathwise.cli.jobs import Names, run_job, with_options
from pathwise.cli.options import AsJson, ModelRef, Reading, connect, read_json
from pathwise.cli.printing import emit, say
from pathwise.cli.terms import terms_of
from pathwise.cli.views import reference, show_model
from pathwise.errors import InvalidInputError

commands = typer.Typer()

Settings = Annotated[Names, typer.Option("--set", metavar="FIELD=VALUE", help="Any other field, as in seed=1.")]


@commands.command()
def define(
    name: Annotated[str | None, typer.Argument(help="The model's name. Default: that in --spec.")] = None,
    source: Annotated[str | None, typer.Option(help="The paper's citation.")] = None,
    family: Annotated[str | None, typer.Option(help="binomial, gaussian or cox.")] = None,
    outcome: Annotated[str | None, typer.Option(help="The outcome's column; with --time, the event's.")] = None,
    positive: Annotated[Names, typer.Option(help="The class that counts as the event. Repeatable.")] = None,
    time: Annotated[str | None, typer.Option(help="Cox: the column of follow-up times.")] = None,
    inputs: Annotated[
        Names,
        typer.Option("--input", metavar="NAME[=LEVELS]", help="As in age or sex=f,m, reference first. Repeatable."),
    ] = None,
    log: Annotated[Names, typer.Option(metavar="INPUT", help="Enters as its logarithm. Repeatable.")] = None,
    spline: Annotated[Names, typer.Option(metavar="INPUT=KNOTS", help="As in age=40,60,80. Repeatable.")] = None,
    interaction: Annotated[Names, typer.Option(metavar="INPUT:INPUT", help="An interaction. Repeatable.")] = None,
    intercept: Annotated[float | None, typer.Option(help="The equation's constant.")] = None,
    coefficient: Annotated[Names, typer.Option(metavar="FEATURE=VALUE", help="As in sex=m=0.4. Repeatable.")] = None,
    centre: Annotated[Names, typer.Option(metavar="FEATURE=VALUE", help="What is subtracted. Repeatable.")] = None,
    survival: Annotated[
        Names, typer.Option(metavar="TIME=VALUE", help="Cox: survival at a linear predictor of 0. Repeatable.")
    ] = None,
    spec: Annotated[
        Path | None, typer.Option(help="A definition as a JSON file, which other options override.")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Add a published equation as a new version. It is served by name only once it is promoted."""
    flags = {
        "name": name,
        "source": source,
        "family": family,
        "outcome.column": outcome,
        "outcome.positive": positive,
        "outcome.time": time,
        "inputs": [_input(text) for text in inputs] if inputs else None,
        "terms": terms_of(log, spline, None, interaction) or None,
        "intercept": intercept,
        "coefficients": _numbers("--coefficient", coefficient),
        "centres": _numbers("--centre", centre),
        "baseline_survival": _numbers("--survival", survival),
    }
    definition = with_options(read_json(spec) if spec else {}, flags, settings)
    if "name" not in definition:
        raise InvalidInputError("invalid_option", "Give the model a name, as in: pathwise define NAME.")
    model = connect().define(**definition)
    emit(model, show_model, as_json=as_json)
    if not as_json:
        say(f"Evaluate it on your own patients with: pathwise evaluate {reference(model)} DATASET")


def _input(text: str) -> dict[str, Any]:
    name, sign, levels = text.partition("=")
    return {"name": name} | ({"levels": levels.split(",")} if sign else {})


def _numbers(option: str, texts: Names) -> dict[str, float] | None:
    """The name ends at the last equals sign, since that of a level holds one too."""
    try:
        found = {name: float(value) for name, _, value in (text.rpartition("=") for text in texts or ())}
    except ValueError:
        found = {"": 0.0}
    if "" in found or len(found) < len(texts or ()):
        raise InvalidInputError("invalid_option", f"Each {option} takes NAME=NUMBER, and names something else.")
    return found or None


@commands.command()
def update(
    model: ModelRef,
    file: Annotated[Path | None, typer.Argument(help="A table with the model's inputs and the outcome.")] = None,
    stored: Annotated[str | None, typer.Option("--dataset", help="A dataset's id or name, in place of a file.")] = None,
    method: Annotated[str, typer.Option(help="closed_test, intercept, slope or refit.")] = "closed_test",
    name: Annotated[str | None, typer.Option(help="The update's name. Default: the model's.")] = None,
    outcome: Annotated[str | None, typer.Option(help="The outcome's column. Default: the model's.")] = None,
    positive: Annotated[Names, typer.Option(help="The event's class. Default: the model's. Repeatable.")] = None,
    time: Annotated[str | None, typer.Option(help="Cox: the column of follow-up times. Default: the model's.")] = None,
    holdout: Annotated[float | None, typer.Option(help="The share of rows to keep back for testing.")] = None,
    sites: Annotated[str | None, typer.Option(help="A column of sites, to validate on each in turn.")] = None,
    settings: Settings = None,
    reading: Reading = None,
    wait: Annotated[bool, typer.Option(help="Wait for the model, or print the job's id at once.")] = True,
    as_json: AsJson = False,
) -> None:
    """Adapt a model to other patients, as a new version. It is served by name only once it is promoted."""
    flags = {
        "update.model": model,
        "update.method": method,
        "name": name,
        "outcome.column": outcome,
        "outcome.positive": positive,
        "outcome.time": time,
        "holdout.fraction": holdout,
        "nested.by": sites,
    }
    job = with_options({"outcome": {}}, flags, settings)
    updated = run_job(job, file, stored, reading=reading, wait=wait, as_json=as_json)
    if updated and not as_json:
        say(f"Serve it with: pathwise promote {updated['name']} {updated['version']}")
