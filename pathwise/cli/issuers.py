"""Commands that manage the issuers of signed tokens."""

from pathlib import Path
from typing import Annotated

import typer

from pathwise.cli.keys import Models, Project
from pathwise.cli.options import AsJson, connect
from pathwise.cli.printing import emit, listing, say

commands = typer.Typer(help="Register, list, rotate and remove the issuers of signed tokens.", no_args_is_help=True)

IssuerId = Annotated[str, typer.Argument(help="The issuer's id, from `issuers list`.")]
KEYS_HELP = "A file of public keys: a JWK Set, or PEM."


@commands.command()
def register(
    issuer: Annotated[str, typer.Argument(help="Its tokens' `iss`.")],
    keys: Annotated[Path, typer.Option(help=KEYS_HELP)],
    audience: Annotated[str, typer.Option(help="This service's URL, as the issuer calls it.")],
    role: Annotated[str, typer.Option(help="predict, train, admin or monitor.")],
    models: Models = None,
    project: Project = None,
    tenant: Annotated[str | None, typer.Option(help="Accept only tokens with this `tenant`.")] = None,
    as_json: AsJson = False,
) -> None:
    """Accept the tokens that an issuer signs."""
    made = connect().register_issuer(
        issuer, keys=keys, audience=audience, role=role, models=models, project=project, tenant=tenant
    )
    emit(made, lambda _: say(f"Registered issuer {made['id']} in the project {made['project']}."), as_json=as_json)


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List issuers."""
    found = list(connect().issuers())
    shown = [each | {"keys": [key.get("kid", key["kty"]) for key in each["keys"]]} for each in found]
    fields = ("id", "issuer", "tenant", "audience", "keys", "role", "models", "project", "last_used_at", "revoked_at")
    emit(found, lambda _: listing(shown, *fields), as_json=as_json)


@commands.command()
def rotate(issuer: IssuerId, keys: Annotated[Path, typer.Argument(help=KEYS_HELP)], as_json: AsJson = False) -> None:
    """Replace all of an issuer's keys."""
    changed = connect().rotate_issuer(issuer, keys=keys)
    emit(changed, lambda _: say(f"Keys of issuer {changed['id']} now: {len(changed['keys'])}."), as_json=as_json)


@commands.command()
def remove(issuer: IssuerId, as_json: AsJson = False) -> None:
    """Stop accepting an issuer's tokens."""
    removed = connect().remove_issuer(issuer)
    emit(removed, lambda _: say(f"Removed issuer {removed['id']} ({removed['issuer']})."), as_json=as_json)
