"""The commands that run the service. Each imports what it needs, so that `--help` stays quick."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pathwise.settings import Settings

commands = typer.Typer()

PANEL = "Run the service"
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")]
DataDir = Annotated[Path | None, typer.Option(help="The data folder, in place of PATHWISE_DATA_DIR.")]


@commands.command(rich_help_panel=PANEL)
def serve(host: Host = "127.0.0.1", port: Port = 8000, data_dir: DataDir = None) -> None:
    """Migrate, then run the API and a worker until stopped."""
    from pathwise.running import commands

    commands.serve(_settings(data_dir), host=host, port=port)


@commands.command(rich_help_panel=PANEL)
def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    processes: Annotated[int, typer.Option(min=1, help="How many processes share the port.")] = 1,
    data_dir: DataDir = None,
) -> None:
    """Run the API alone."""
    from pathwise.running import commands

    commands.api(_settings(data_dir), host=host, port=port, processes=processes)


@commands.command(rich_help_panel=PANEL)
def worker(
    check: Annotated[bool, typer.Option("--check", help="Only check that a worker on this host is alive.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Run a worker alone. Stopping it hands its jobs back."""
    from pathwise.running import commands

    if check:
        commands.check_worker(_settings(data_dir))
    else:
        commands.worker(_settings(data_dir))


@commands.command(rich_help_panel=PANEL)
def migrate(data_dir: DataDir = None) -> None:
    """Create the database's tables, or bring them up to this release."""
    from pathwise.running import commands

    changed = commands.migrate(_settings(data_dir))
    print("The database is now up to date." if changed else "The database was already up to date.")


@commands.command(rich_help_panel=PANEL)
def key(
    link: Annotated[bool, typer.Option("--link", help="Print a one-time sign-in link for PATHWISE_URL.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Print the admin key."""
    from pathwise.running import commands

    settings = _settings(data_dir)
    print(commands.sign_in_link(settings, url=settings.url) if link else commands.admin_key(settings))


def _settings(data_dir: Path | None) -> "Settings":
    from pathwise.settings import load_settings

    # Through the environment, since child processes read their settings there.
    if data_dir is not None:
        os.environ["PATHWISE_DATA_DIR"] = str(data_dir)
    return load_settings()
