"""The command line, run in this process."""

from typer.testing import CliRunner

from pathwise.cli.app import app


def command(service, *arguments):
    """What the command prints. It must succeed."""
    environment = {"PATHWISE_URL": service.url, "PATHWISE_API_KEY": service.key}
    return CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False).stdout
