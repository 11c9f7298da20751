"""The Typer app, which gathers the commands of the other modules."""

from typing import Annotated

import typer

from pathwise.cli import (
    cds_hooks,
    datasets,
    demo,
    dicom,
    evaluations,
    fhir,
    issuers,
    jobs,
    keys,
    models,
    monitoring,
    outcomes,
    registry,
    sample_size,
    server,
    updating,
)

app = typer.Typer(
    no_args_is_help=True,
    # A pretty traceback can print local variables, and so patients' values.
    pretty_exceptions_enable=False,
)
for module in (
    demo,
    datasets,
    jobs,
    models,
    updating,
    evaluations,
    monitoring,
    outcomes,
    registry,
    sample_size,
    server,
):
    app.add_typer(module.commands)
app.add_typer(keys.commands, name="keys")
app.add_typer(cds_hooks.commands, name="cds")
app.add_typer(fhir.commands, name="fhir")
app.add_typer(dicom.commands, name="dicom")
app.add_typer(issuers.commands, name="issuers")
app.command()(keys.projects)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("pathwise"))
        raise typer.Exit


@app.callback()
def _pathwise(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Turn a clinical table into a validated, sparse prediction model, and serve it.

    Start with `pathwise demo` or `pathwise serve`. Other commands call PATHWISE_URL with PATHWISE_API_KEY.
    """
