"""Commands that choose what is served, and that withdraw versions and jobs."""

from typing import Annotated, Any

import typer

from pathwise.cli.options import AsJson, ModelRef, connect
from pathwise.cli.printing import emit, say

commands = typer.Typer()

Name = Annotated[str, typer.Argument(help="The model's name.")]


@commands.command()
def promote(
    name: Name,
    version: Annotated[int, typer.Argument(help="The version to serve. An earlier one rolls back.")],
    alias: Annotated[str, typer.Option(help="The alias to move. `shadow` starts a silent trial.")] = "production",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    replaces: Annotated[int | None, typer.Option(help="Refuse unless this version has the alias; 0 for none.")] = None,
    as_json: AsJson = False,
) -> None:
    """Choose the version that a model's name serves, and see what that changes."""

    def show(move: dict[str, Any]) -> None:
        say(f"{name}@{alias} {'would be' if dry_run else 'is now'} version {version}.")
        for change in move.get("changes", ()):
            say(f"{change['kind'].capitalize()}: {change['message']}", "yellow")
        if move.get("compared_with") and not move["changes"]:
            say(f"Its outcome, family, inputs and bindings are those of version {move['compared_with']}.")

    if dry_run:
        emit(connect().preview_promotion(name, version, alias=alias), show, as_json=as_json)
    else:
        emit(connect().promote(name, version, alias=alias, replaces=replaces), show, as_json=as_json)


@commands.command()
def remove_alias(
    name: Name, alias: Annotated[str, typer.Argument(help="Such as production or shadow.")], as_json: AsJson = False
) -> None:
    """Take an alias away. Requests for it are refused from then on."""
    connect().remove_alias(name, alias)
    emit({"removed": f"{name}@{alias}"}, lambda _: say(f"Removed {name}@{alias}."), as_json=as_json)


@commands.command()
def retire(model: ModelRef, as_json: AsJson = False) -> None:
    """Withdraw a version that has no alias, for good."""
    connect().retire(model)
    emit({"retired": model}, lambda _: say(f"Retired {model}."), as_json=as_json)


@commands.command()
def delete_job(job: Annotated[str, typer.Argument(help="The job's id.")], as_json: AsJson = False) -> None:
    """Delete an ended job with its patients' predictions. Its model stays."""
    connect().delete_job(job)
    emit({"deleted": job}, lambda _: say(f"Deleted job {job}."), as_json=as_json)
