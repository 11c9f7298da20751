"""The command that plans a study's size."""

from typing import Annotated, Any

import typer

from pathwise.cli.options import AsJson, connect
from pathwise.cli.printing import emit, plain, say, table

commands = typer.Typer()

Maybe = float | None


@commands.command()
def sample_size(
    family: Annotated[str, typer.Option(help="binomial, cox or gaussian.")],
    parameters: Annotated[int, typer.Option(help="The candidate features, before any selection.")],
    r2: Annotated[Maybe, typer.Option(help="The expected R squared: Cox and Snell's, or adjusted (gaussian).")] = None,
    auc: Annotated[Maybe, typer.Option(help="In place of --r2: the expected AUC or concordance.")] = None,
    prevalence: Annotated[Maybe, typer.Option(help="binomial: the share of patients with the event.")] = None,
    rate: Annotated[Maybe, typer.Option(help="cox: events per unit of follow-up.")] = None,
    horizon: Annotated[Maybe, typer.Option(help="cox: the time by which risk is predicted.")] = None,
    mean_follow_up: Annotated[Maybe, typer.Option(help="cox: a patient's mean follow-up.")] = None,
    mean: Annotated[Maybe, typer.Option(help="gaussian: the outcome's mean.")] = None,
    sd: Annotated[Maybe, typer.Option(help="gaussian: the outcome's SD.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find how many patients a new model needs, by Riley's criteria."""
    size = connect().sample_size(
        family,
        parameters,
        r2=r2,
        auc=auc,
        prevalence=prevalence,
        rate=rate,
        horizon=horizon,
        mean_follow_up=mean_follow_up,
        mean=mean,
        sd=sd,
    )
    emit(size, _show, as_json=as_json)


def _show(size: dict[str, Any]) -> None:
    from pathwise.metrics.sample_size import CRITERIA

    events = "" if size["events"] is None else f", with {size['events']:,} events"
    say(f"At least {size['rows']:,} patients{events}", "bold")
    table(["To get", "Patients"], [(CRITERIA.get(name, name), rows) for name, rows in size["criteria"].items()])
    say(f"This assumes an R² of {plain(size['r2'])}, where a perfect model has {plain(size['largest_r2'])}.")
