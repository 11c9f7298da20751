"""Commands about the patients who were scored."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pathwise.cli.options import AsJson, Reading, connect, read_options
from pathwise.cli.printing import emit, plain, say, warn
from pathwise.errors import InvalidInputError

commands = typer.Typer()

MOST_UNMATCHED_SHOWN = 20

ColumnName = Annotated[str | None, typer.Option(help="That column of the file, if it is not named as usual.")]


@commands.command()
def outcomes(
    model: Annotated[str, typer.Argument(help="The model's name, or NAME:VERSION for that version's outcome.")],
    file: Annotated[Path | None, typer.Argument(help="A table of ids and outcomes, and for Cox their times.")] = None,
    record_id: Annotated[str | None, typer.Option("--id", help="One patient: the scored record's id.")] = None,
    request_id: Annotated[str | None, typer.Option(help="One patient: the prediction's request id.")] = None,
    outcome: Annotated[str | None, typer.Option(help="One patient: one of the model's classes, or a number.")] = None,
    time: Annotated[float | None, typer.Option(help="One patient, Cox: the time since the prediction.")] = None,
    id_column: ColumnName = None,
    outcome_column: ColumnName = None,
    time_column: ColumnName = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take back these patients' outcomes.")] = False,
    reading: Reading = None,
    as_json: AsJson = False,
) -> None:
    """Say what happened to patients who were scored."""
    one = _given(id=record_id, request_id=request_id, outcome=outcome, time=time)
    if (file is None) == (not one):
        raise InvalidInputError("invalid_option", "Give either a file, or --id and --outcome for one patient.")
    columns = _given(id_column=id_column, outcome_column=outcome_column, time_column=time_column)
    receipt = connect().send_outcomes(model, file or one, withdraw=withdraw, **columns, **read_options(reading))
    emit(receipt, _show, as_json=as_json)


@commands.command()
def erase(
    record_id: Annotated[str, typer.Argument(metavar="ID", help="The scored record's id, or the FHIR subject.")],
    model: Annotated[str | None, typer.Option(help="Only under this model's name. Default: every model.")] = None,
    as_json: AsJson = False,
) -> None:
    """Erase one patient from the audit trail, the scores and the outcomes. It cannot be undone."""

    def show(erased: dict[str, int]) -> None:
        if any(erased.values()):
            say(
                f"Erased. Audit events: {erased['events']}; scores: {erased['scores']}; outcomes: {erased['outcomes']}."
            )
        else:
            say("Nothing is stored under that id. Check that it is spelled as it was scored.", "yellow")

    emit(connect().erase(record_id, model=model), show, as_json=as_json)


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _show(receipt: dict[str, Any]) -> None:
    kinds = ("withdrawn", "unchanged") if receipt["withdrawn"] else ("added", "corrected", "unchanged")
    counts = ", ".join(f"{receipt[kind]:,} {kind}" for kind in kinds)
    say(f"Matched {receipt['matched']:,}: {counts}.")
    if unmatched := receipt["unmatched"]:
        rest = " and more; --json lists all" * (len(unmatched) > MOST_UNMATCHED_SHOWN)
        say(f"Unmatched {len(unmatched):,}: {plain(list(map(str, unmatched[:MOST_UNMATCHED_SHOWN])))}{rest}", "yellow")
    warn(receipt["warnings"])
