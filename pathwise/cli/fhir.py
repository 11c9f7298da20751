"""Commands that bind a model to FHIR, try the bindings, and score a Bundle."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from pathwise.cli.options import AsJson, ModelRef, connect, read_json
from pathwise.cli.printing import emit, say, table
from pathwise.errors import InvalidInputError, NotFoundError

commands = typer.Typer(help="Bind a model's inputs to FHIR, and score a Bundle.", no_args_is_help=True)

BundleFile = Annotated[Path, typer.Argument(help="A FHIR R4 Bundle of one patient, as JSON.")]
AsOf = Annotated[str | None, typer.Option(help="The day or instant that the prediction is for. Default: now.")]


@commands.command()
def bindings(model: ModelRef, as_json: AsJson = False) -> None:
    """Show a version's bindings. With --json, they can be edited and given to `bind`."""
    emit(connect().bindings(model), _show_bindings, as_json=as_json)


@commands.command()
def bind(
    model: ModelRef,
    file: Annotated[Path | None, typer.Argument(help="All the bindings, as JSON. Default: the stored ones.")] = None,
    copy: Annotated[str | None, typer.Option(metavar="MODEL", help="Start from another version's bindings.")] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="NAME=JSON", help='Bind one input, as in age={"source":"age"}. Repeatable.'),
    ] = None,
    time_unit: Annotated[str | None, typer.Option(help="Cox: the unit of follow-up, a, mo, wk or d.")] = None,
    as_json: AsJson = False,
) -> None:
    """Set or change a version's bindings."""
    if (file and copy) or not (file or copy or inputs or time_unit):
        raise InvalidInputError("invalid_option", "Give either a file or --copy, or change the bindings with --input.")
    client, document = connect(), dict[str, Any]()
    if file or copy:
        document = read_json(file) if file else client.bindings(copy or model)
    else:
        with suppress(NotFoundError):
            document = client.bindings(model)
    if inputs and isinstance(bound := document.setdefault("inputs", {}), dict):
        bound.update(map(_one_binding, inputs))
    document |= {"time_unit": time_unit} if time_unit else {}
    emit(client.bind(model, document), _show_bindings, as_json=as_json)


@commands.command("try")
def try_(
    model: ModelRef,
    bundle: BundleFile,
    draft: Annotated[Path | None, typer.Option("--bindings", help="Try these, and not the stored ones.")] = None,
    as_of: AsOf = None,
    as_json: AsJson = False,
) -> None:
    """Show what a Bundle gives for each input, and where, or why not. Exits with 2 if it would be refused."""
    trial = connect().try_bindings(model, read_json(bundle), bindings=read_json(draft) if draft else None, as_of=as_of)
    emit(trial, _show_trial, as_json=as_json)
    if "refusal" in trial:
        raise typer.Exit(2)


@commands.command()
def predict(
    model: ModelRef,
    bundle: BundleFile,
    as_of: AsOf = None,
    times: Annotated[list[float] | None, typer.Option("--time", help="Cox: give the risk by then. Repeatable.")] = None,
    as_json: AsJson = False,
) -> None:
    """Score the patient in a Bundle. With --json, print the RiskAssessment."""
    emit(connect().assess(model, read_json(bundle), as_of=as_of, times=times), _show_assessment, as_json=as_json)


def _one_binding(text: str) -> tuple[str, Any]:
    """A name may itself hold an equals sign."""
    name, _, rest = text.partition("={")
    try:
        return name, json.loads("{" + rest)
    except ValueError:
        raise InvalidInputError("invalid_option", "Each --input takes NAME={…}, a JSON object, in quotes.") from None


def _show_bindings(document: Mapping[str, Any]) -> None:
    rows = []
    for name, binding in document["inputs"].items():
        options = {key: value for key, value in binding.items() if key not in ("source", "codes") and value != {}}
        rows.append([name, binding["source"], binding.get("codes"), json.dumps(options, ensure_ascii=False)])
    table(["Input", "Source", "Codes", "Options"], rows)


def _show_trial(trial: Mapping[str, Any]) -> None:
    rows = [
        [
            *map(each.get, ("name", "status", "value", "time")),
            each["problem"]["detail"] if "problem" in each else each.get("place"),
        ]
        for each in trial["inputs"]
    ]
    table(["Input", "Result", "Value", "Dated", "Where, or why not"], rows)
    for note in trial["notes"]:
        say(f"Note ({note['code']}): {note['detail']}", "cyan")
    if refusal := trial.get("refusal"):
        say(f"It would be refused ({refusal['code']}): {refusal['detail']}", "bold red")
    else:
        say("It would be scored.")


def _show_assessment(assessment: Mapping[str, Any]) -> None:
    say(assessment["method"]["text"])
    rows = [
        [
            each["outcome"]["text"],
            each.get("probabilityDecimal"),
            each.get("whenPeriod", {}).get("end"),
            each.get("relativeRisk"),
        ]
        for each in assessment["prediction"]
    ]
    table(["Outcome", "Risk, %", "By", "Relative risk"], rows)
    for note in assessment.get("note", ()):
        say(note["text"], "yellow")
