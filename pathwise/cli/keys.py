"""Commands that manage API keys, and list the projects."""

from typing import Annotated

import typer

from pathwise.cli.options import AsJson, connect
from pathwise.cli.printing import emit, listing, say

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)

Models = Annotated[
    list[str] | None, typer.Option("--model", help="Limit the role predict to this model's name. Repeatable.")
]
Project = Annotated[str | None, typer.Option(help="The team whose datasets, jobs and models it sees.")]


@commands.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what will use the key.")],
    role: Annotated[str, typer.Option(help="predict, train, admin or monitor.")],
    models: Models = None,
    project: Project = None,
    expires: Annotated[str | None, typer.Option(help="A date or time in ISO 8601, UTC by default.")] = None,
    as_json: AsJson = False,
) -> None:
    """Create a key and print it, once."""
    made = connect().create_key(name, role=role, models=models, project=project, expires_at=expires)
    if not as_json:
        # On standard error, so that `KEY=$(pathwise keys create ...)` gets the key alone.
        say(f"Created key {made['id']}. Store it now, since it is never shown again:", stderr=True)
    emit(made, lambda _: say(made["key"]), as_json=as_json)


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List keys, without their secrets."""
    found = list(connect().keys())
    fields = ("id", "name", "role", "models", "project", "expires_at", "last_used_at", "revoked_at")
    emit(found, lambda _: listing(found, *fields), as_json=as_json)


@commands.command()
def revoke(
    key: Annotated[str, typer.Argument(help="The key's id, from `keys list`.")], as_json: AsJson = False
) -> None:
    """Revoke a key."""
    revoked = connect().revoke_key(key)
    emit(revoked, lambda _: say(f"Revoked key {revoked['id']} ({revoked['name']})."), as_json=as_json)


def projects(as_json: AsJson = False) -> None:
    """List the projects. To work in one, an admin sets PATHWISE_PROJECT."""
    names = connect().projects()
    emit(names, lambda _: listing([{"name": name} for name in names], "name"), as_json=as_json)
