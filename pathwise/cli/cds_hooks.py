"""Commands that publish CDS Hooks services."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pathwise.cli.options import AsJson, ModelRef, connect, pairs, read_json
from pathwise.cli.printing import emit, listing, say, table

commands = typer.Typer(help="Publish, list and withdraw CDS Hooks services.", no_args_is_help=True)

ServiceId = Annotated[str, typer.Argument(help="The service's id, which is the end of its address.")]


@commands.command()
def publish(
    service: ServiceId,
    model: ModelRef,
    threshold: Annotated[float, typer.Option(help="Show a card from this risk up, from 0 to 1.")],
    horizon: Annotated[float | None, typer.Option(help="Cox: the time by which the risk is given.")] = None,
    time_unit: Annotated[str | None, typer.Option(help="Of the horizon: d, wk, mo or a. Default: the model's.")] = None,
    title: Annotated[str | None, typer.Option(help="What the clinician reads, as in 'Risk of stroke'.")] = None,
    description: Annotated[str | None, typer.Option(help="For those who set the service up in the EHR.")] = None,
    indicator: Annotated[str | None, typer.Option(help="info, warning (default) or critical.")] = None,
    search_code: Annotated[
        list[str] | None, typer.Option(metavar="INPUT=SYSTEM|CODE", help="Ask for an input by this code. Repeatable.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Publish a service for a model that has FHIR bindings, or replace its settings."""
    search_codes: dict[str, list[str]] = {}
    for name, code in pairs("--search-code", search_code):
        search_codes.setdefault(name, []).append(code)
    settings = {"horizon": horizon, "time_unit": time_unit, "title": title, "description": description}
    published = connect().publish_service(
        service, model, threshold=threshold, indicator=indicator, search_codes=search_codes, **settings
    )
    emit(published, _show_published, as_json=as_json)


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List the services, and why any does not answer."""
    found = connect().services()
    shown = [each | {"version": each["serves"] and each["serves"]["version"]} for each in found]
    fields = ("id", "model", "version", "threshold", "horizon", "time_unit", "problem")
    emit(found, lambda _: listing(shown, *fields), as_json=as_json)


@commands.command()
def call(
    service: ServiceId,
    patient: Annotated[str, typer.Argument(help="The Patient's id.")],
    prefetch: Annotated[Path, typer.Argument(help="A JSON object with a resource, or null, for each prefetch key.")],
    as_json: AsJson = False,
) -> None:
    """Call a service as an EHR does, and print its card."""
    emit(connect().call_service(service, patient, read_json(prefetch)), _show_cards, as_json=as_json)


@commands.command()
def withdraw(service: ServiceId, as_json: AsJson = False) -> None:
    """Stop a service."""
    connect().withdraw_service(service)
    emit({"id": service}, lambda _: say(f"Withdrew {service}."), as_json=as_json)


def _show_published(service: dict[str, Any]) -> None:
    serves = service["serves"]
    say(f"Published /cds-services/{service['id']}, which now serves {serves['name']}:{serves['version']}.")
    table(["Prefetch key", "Template"], service["prefetch"].items())
    for warning in service["warnings"]:
        say(f"Every card will warn: {warning['message']}", "bold")


def _show_cards(answer: dict[str, Any]) -> None:
    for card in answer["cards"]:
        say(card["summary"], "bold")
        for line in card["detail"].splitlines():
            say(line)
    if not answer["cards"]:
        say("No card: the risk is below the threshold.")
