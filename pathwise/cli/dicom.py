"""Commands for DICOM measurement reports."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pathwise.cli.datasets import show_dataset
from pathwise.cli.options import AsJson, ModelRef, connect, read_json
from pathwise.cli.printing import emit, plain, say, table, warn
from pathwise.cli.views import show_predictions

commands = typer.Typer(help="Bind a model to DICOM measurement reports, and score them.", no_args_is_help=True)

ReportFile = Annotated[Path, typer.Argument(help="A DICOM structured report (TID 1500).")]


@commands.command()
def upload(
    reports: Annotated[list[Path], typer.Argument(help="Reports, or folders of them.")],
    name: Annotated[str | None, typer.Option(help="The dataset's name.")] = None,
    as_json: AsJson = False,
) -> None:
    """Make a dataset with a row for each measurement group."""
    emit(connect().upload_reports(reports, name=name), show_dataset, as_json=as_json)


@commands.command()
def bind(
    model: ModelRef,
    file: Annotated[Path | None, typer.Argument(help="The bindings, as JSON.")] = None,
    as_json: AsJson = False,
) -> None:
    """Set a version's bindings, or with no file print them."""
    if file is None:
        print(json.dumps(connect().dicom_bindings(model), indent=2))
    else:
        bound = connect().bind_dicom(model, read_json(file))
        emit(bound, lambda _: say(f"Bound {plain(list(bound['inputs']))} of {model}."), as_json=as_json)


@commands.command("try")
def try_(
    model: ModelRef,
    report: ReportFile,
    bindings: Annotated[Path | None, typer.Option(help="Bindings as JSON. Default: the stored ones.")] = None,
    as_json: AsJson = False,
) -> None:
    """List a report's codes, and what the bindings read from it. No risk is given."""
    emit(connect().try_dicom(model, report, read_json(bindings) if bindings else None), _show_tried, as_json=as_json)


@commands.command()
def predict(
    model: ModelRef,
    report: ReportFile,
    explain: Annotated[bool, typer.Option("--explain", help="Give each input's contribution.")] = False,
    times: Annotated[list[float] | None, typer.Option("--time", help="Cox: give the risk by then. Repeatable.")] = None,
    on_error: Annotated[
        str | None, typer.Option(help="refuse (default) the report for a bad group, or report it.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score each measurement group that holds the model's inputs."""
    answer = connect().predict_dicom(model, report, explain=explain, times=times, on_error=on_error)
    emit(answer, _show_scored, as_json=as_json)


def _name(group: dict[str, Any]) -> str:
    return str(group["tracking_id"] or f"Group {group['group']}")


def _say_why_skipped(group: dict[str, Any]) -> None:
    say(f"{_name(group)} is not scored ({group['error']['code']}): {group['error']['detail']}", "yellow")


def _show_scored(answer: dict[str, Any]) -> None:
    if answer["predictions"]:
        show_predictions(answer | {"predictions": [each | {"id": _name(each)} for each in answer["predictions"]]})
    for group in answer["skipped"]:
        _say_why_skipped(group)


def _show_tried(tried: dict[str, Any]) -> None:
    for group in tried["groups"]:
        say(_name(group), "bold")
        rows = [
            (
                item["name"],
                item["code"],
                [f"{each['code']} ({each['meaning']})" for each in item["modifiers"]],
                item["value"],
                item["unit"] or item["value_code"],
            )
            for item in group["items"]
        ]
        table(["Item", "Code", "Modifiers", "Value", "Unit or code"], rows)
        if group["values"]:
            say(f"Read: {plain(group['values'])}")
        if group["error"]:
            _say_why_skipped(group)
        warn(group["warnings"])
    warn(tried["warnings"])
    if tried["suggested"]["inputs"]:
        say(f"Suggested bindings: {json.dumps(tried['suggested'])}")
