"""Every command, under one name."""

import typer

from pathwise.cli import server

app = typer.Typer(
    help="Turn a clinical table into a validated, sparse prediction model, and serve it.",
    no_args_is_help=True,
    # A pretty traceback would print local variables, and so patients' values.
    pretty_exceptions_enable=False,
)
app.add_typer(server.commands)
