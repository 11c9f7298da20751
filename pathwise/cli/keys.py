"""Commands that manage API keys."""

from typing import Annotated

import typer

from pathwise.cli.options import AsJson, connect
from pathwise.cli.printing import emit, listing, say

commands = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


@commands.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what will use the key.")],
    role: Annotated[str, typer.Option(help="predict, train, admin or monitor.")],
    models: Annotated[
        list[str] | None, typer.Option("--model", help="Limit a predict key to this model's name. Repeatable.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Create a key and print it, once."""
    made = connect().create_key(name, role=role, models=models)
    if not as_json:
        # On standard error, so that `KEY=$(pathwise keys create ...)` gets the key alone.
        say(f"Created key {made['id']}. Store it now, since it is never shown again:", stderr=True)
    emit(made, lambda _: say(made["key"]), as_json=as_json)


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List keys, without their secrets."""
    found = list(connect().keys())
    emit(found, lambda _: listing(found, "id", "name", "role", "models", "revoked_at"), as_json=as_json)


@commands.command()
def revoke(
    key: Annotated[str, typer.Argument(help="The key's id, from `keys list`.")], as_json: AsJson = False
) -> None:
    """Revoke a key."""
    revoked = connect().revoke_key(key)
    emit(revoked, lambda _: say(f"Revoked key {revoked['id']} ({revoked['name']})."), as_json=as_json)
