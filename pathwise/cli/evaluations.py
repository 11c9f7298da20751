"""Commands for what goes into a model's report after its fit: evaluations, and the author's statements."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from pathwise.cli.datasets import find_dataset
from pathwise.cli.monitoring import show_over_time
from pathwise.cli.options import AsJson, Limit, ModelRef, connect, pairs, read_json
from pathwise.cli.printing import emit, listing, say, table
from pathwise.cli.views import Json, performance, show_evaluation
from pathwise.errors import InvalidInputError

commands = typer.Typer()


@commands.command()
def evaluate(
    model: ModelRef,
    dataset: Annotated[str, typer.Argument(help="The id or name of a dataset with the model's inputs and outcome.")],
    horizon: Annotated[list[float] | None, typer.Option(help="A time by which risks are judged. Repeatable.")] = None,
    by: Annotated[str | None, typer.Option(help="A column of subgroups or sites.")] = None,
    date: Annotated[str | None, typer.Option(help="A column of dates. Adds results by period and the alarm.")] = None,
    period: Annotated[str | None, typer.Option(help="With --date: day, week, month, quarter or year.")] = None,
    date_order: Annotated[str | None, typer.Option(help="With --date: dmy, mdy or ymd.")] = None,
    as_json: AsJson = False,
) -> None:
    """Validate a model, unchanged, on another dataset. The result is stored with the model."""
    client, given = connect(), {"horizons": horizon, "date": date, "period": period, "date_order": date_order}
    options = {name: value for name, value in given.items() if value}
    emit(client.evaluate(model, find_dataset(client, dataset), by=by, **options), _show, as_json=as_json)


@commands.command()
def evaluations(
    model: ModelRef,
    evaluation: Annotated[str | None, typer.Argument(help="An evaluation's id.")] = None,
    delete: Annotated[bool, typer.Option("--delete", help="Delete that evaluation.")] = False,
    limit: Limit = 20,
    as_json: AsJson = False,
) -> None:
    """List a model's stored evaluations, or show one."""
    if evaluation is None and delete:
        raise InvalidInputError("invalid_option", "--delete needs an evaluation's id. Leave it out to list them.")
    if evaluation is None:
        found = list(islice(connect().evaluations(model), limit))
        shown = [each | {"performance": performance(each), "rows": each["n"]} for each in found]
        emit(found, lambda _: listing(shown, "id", "dataset_name", "rows", "performance"), as_json=as_json)
    elif delete:
        connect().delete_evaluation(model, evaluation)
        emit({"deleted": evaluation}, lambda _: say(f"Deleted evaluation {evaluation}."), as_json=as_json)
    else:
        emit(connect().evaluation(model, evaluation), _show, as_json=as_json)


@commands.command()
def statements(
    model: ModelRef,
    texts: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=TEXT", help="Store one. NAME= withdraws it.")
    ] = None,
    file: Annotated[Path | None, typer.Option(help="Store those in this JSON file, as --json prints them.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show or store what the author states in a model's report."""
    changes = (read_json(file) if file else {}) | dict(pairs("--set", texts))
    stated = connect().statements(model, **changes)
    emit(stated, lambda _: table(["Statement", "Text"], list(stated.items())), as_json=as_json)


def _show(found: Json) -> None:
    show_evaluation(found)
    show_over_time(found)
