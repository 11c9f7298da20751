"""Commands that make and describe datasets."""

import json
import re
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pathwise.cli.options import AsJson, Limit, Reading, connect, pairs, read_json, read_options
from pathwise.cli.printing import emit, listing, say, table, warn
from pathwise.errors import InvalidInputError, NotFoundError

if TYPE_CHECKING:
    from pathwise.client.api import Client

MOST_COLUMNS = 40
REFERENCE = "An id, or a name for the newest dataset of that name."

commands = typer.Typer()

DatasetRef = Annotated[str, typer.Argument(help=REFERENCE)]
NewName = Annotated[str | None, typer.Option(help="The new dataset's name. Default: the name of its source.")]
Features = Annotated[Path | None, typer.Option(help="A table of feature, group and position.")]


@commands.command()
def datasets(
    dataset: Annotated[str | None, typer.Argument(help=REFERENCE)] = None, limit: Limit = 20, as_json: AsJson = False
) -> None:
    """List datasets, or show one."""
    client = connect()
    if dataset is None:
        found = list(islice(client.datasets(), limit))
        emit(found, lambda _: listing(found, "id", "name", "rows", "width", "created_at"), as_json=as_json)
    else:
        emit(find_dataset(client, dataset), show_dataset, as_json=as_json)


@commands.command()
def upload(
    file: Annotated[Path, typer.Argument(help="The table.")],
    name: Annotated[str | None, typer.Option(help="Default: the file's name.")] = None,
    feature_table: Features = None,
    reading: Reading = None,
    as_json: AsJson = False,
) -> None:
    """Store a table as a dataset."""
    emit(
        connect().upload(file, name=name, features=feature_table, **read_options(reading)),
        show_dataset,
        as_json=as_json,
    )


@commands.command()
def join(
    dataset: DatasetRef,
    other: Annotated[str, typer.Argument(help="The dataset whose columns are added.")],
    on: Annotated[str, typer.Option(help="The first dataset's key column.")],
    other_on: Annotated[str | None, typer.Option(help="The other's key column, if its name differs.")] = None,
    how: Annotated[str, typer.Option(help="inner, or left to keep the first one's rows that have no match.")] = "inner",
    name: NewName = None,
    as_json: AsJson = False,
) -> None:
    """Add another dataset's columns by a key, as a new dataset."""
    client = connect()
    joined = client.join(
        find_dataset(client, dataset), find_dataset(client, other), on=on, other_on=other_on, how=how, name=name
    )
    emit(joined, show_dataset, as_json=as_json)


@commands.command()
def derive(
    dataset: DatasetRef,
    steps: Annotated[
        list[str] | None,
        typer.Option("--step", metavar="STEP=JSON", help='One step, as in keep={"column":"age","min":18}. Repeatable.'),
    ] = None,
    spec: Annotated[Path | None, typer.Option(help='A JSON file of {"steps": [...]}, which come first.')] = None,
    feature_table: Features = None,
    name: NewName = None,
    as_json: AsJson = False,
) -> None:
    """Filter rows, make columns, stack datasets or attach a feature table, as a new dataset."""
    request = read_json(spec) if spec else {"steps": []}
    if request.keys() - {"steps", "name"} or not isinstance(request.get("steps"), list):
        raise InvalidInputError("invalid_json", f'{spec} must hold {{"steps": [...]}}, and may add a "name".')
    asked = [*request["steps"], *({kind: _options(kind, text)} for kind, text in pairs("--step", steps))]
    if bool(asked) == bool(feature_table):
        raise InvalidInputError("invalid_option", "Give either steps, by --step or --spec, or --feature-table.")
    client, name = connect(), name or request.get("name")
    source = find_dataset(client, dataset)
    if feature_table:
        emit(client.attach_features(source, feature_table, name=name), show_dataset, as_json=as_json)
    else:
        emit(client.derive(source, asked, name=name), show_dataset, as_json=as_json)


def _options(kind: str, text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        detail = f"What follows {kind}= is not JSON. Put the whole step in single quotes, as in 'distinct={{}}'."
        raise InvalidInputError("invalid_json", detail) from None


def find_dataset(client: "Client", reference: str) -> dict[str, Any]:
    if re.fullmatch(r"[0-9a-f]{32}", reference):
        return client.dataset(reference)
    if found := next((each for each in client.datasets() if each["name"] == reference), None):
        return found
    raise NotFoundError("dataset_not_found", "No dataset has that id or name. `pathwise datasets` lists them.")


def show_dataset(dataset: dict[str, Any]) -> None:
    columns = dataset["columns"]
    say(f"Dataset {dataset['name']} ({dataset['id']}): {dataset['rows']} rows and {len(columns)} columns", "bold")
    listing(columns[:MOST_COLUMNS], "name", "type", "missing")
    if len(columns) > MOST_COLUMNS:
        say(f"These are the first {MOST_COLUMNS} columns. --json gives all {len(columns)}.")
    if steps := dataset["steps"]:
        labels = [(f"In {step['branch']}: " if step["branch"] else "") + step["summary"] for step in steps]
        rows = [[label, step["rows_before"], step["rows_after"]] for label, step in zip(labels, steps, strict=True)]
        table(["Step", "Rows before", "Rows after"], rows)
    warn(dataset["warnings"])
