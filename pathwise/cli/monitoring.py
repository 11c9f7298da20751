"""Commands that watch a served model, and answer its alarm."""

from typing import Annotated

import typer

from pathwise.cli.datasets import find_dataset
from pathwise.cli.options import AsJson, ModelRef, connect
from pathwise.cli.printing import emit, plain, say, table, warn
from pathwise.cli.views import METRICS, Json, show_blocks, show_model

commands = typer.Typer()

TRACKED = ("n", "events", "auc", "concordance", "r2", "mae", "calibration_slope", "observed_expected")
MOST_INPUTS = 10


@commands.command()
def monitoring(
    model: ModelRef,
    period: Annotated[str | None, typer.Option(help="day, week, month, quarter or year.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show a version's performance on the patients that it scored, and its calibration alarm."""
    emit(connect().monitoring(model, period=period), _show_monitoring, as_json=as_json)


@commands.command()
def set_monitoring(
    model: ModelRef,
    follow_up_days: Annotated[float | None, typer.Option(help="The days within which an outcome comes.")] = None,
    since: Annotated[str | None, typer.Option(help="The first day to monitor, as in 2030-01-31.")] = None,
    as_json: AsJson = False,
) -> None:
    """Say which patients monitoring counts. An option that is left out is cleared."""
    plan = connect().set_monitoring(model, follow_up_days=follow_up_days, since=since)
    emit(plan, lambda _: say(plain(plan)), as_json=as_json)


@commands.command()
def closed_test(
    model: ModelRef,
    dataset: Annotated[
        str | None, typer.Option(help="A dataset's id or name. Default: the monitored patients.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Answer an alarm with the smallest update that the data support. The new version is not promoted."""
    client = connect()
    job = client.closed_test(model, dataset and find_dataset(client, dataset))
    emit(client.wait(job, progress=not as_json, cancel_on_interrupt=True), show_model, as_json=as_json)


def _show_monitoring(found: Json) -> None:
    say(f"{found['model']}: {found['predictions']:,} patients, {found['with_outcome']:,} with an outcome", "bold")
    if found["metrics"]:
        show_blocks({"Complete follow-up": found["metrics"]})
    show_over_time(found)
    if trial := found["shadow"]:
        say(f"Shadow {trial['shadow']} beside {trial['production']}, on {trial['predictions']:,} patients", "bold")
        if trial["metrics"]:
            show_blocks({trial[role]: block for role, block in trial["metrics"].items()})
        tests: list[tuple[str, Json, str]] = []
        if test := trial["test"]:
            name = "auc" if test["concordance_difference"] is None else "concordance"
            tests.append((METRICS[name], test, f"{name}_difference"))
        if loss := trial["loss"]:
            tests.append((METRICS[loss["metric"]], loss, "difference"))
        if rows := [[label, *map(each.get, (field, "low", "high", "p"))] for label, each, field in tests]:
            table(["", "Shadow less production", "From", "To", "p"], rows)
        if trial["untested"]:
            say(f"No paired test. {trial['untested']}")
        if trial["unscored"]:
            say(f"Not scored by the shadow: {plain(trial['unscored'])}")
    warn(found["warnings"])


def show_over_time(found: Json) -> None:
    """It prints nothing for an evaluation without a date."""
    if not found.get("periods"):
        return
    blocks = [each["metrics"] or {} for each in found["periods"]]
    blocks = [next(iter(block.get("horizons", [])), {}) | block for block in blocks]
    names = [name for name in TRACKED if any(name in block for block in blocks)]
    rows = [
        [each["period"], each["predictions"], each["with_outcome"], *map(block.get, names), each["shift"]]
        for each, block in zip(found["periods"], blocks, strict=True)
    ]
    table([found["period"].capitalize(), "Patients", "With outcome", *(METRICS[name] for name in names), "Shift"], rows)
    inputs = [("All inputs", found["inputs"]), *found["inputs"]["by_input"].items()][: MOST_INPUTS + 1]
    fields = ("shift", "imputed", "out_of_range")
    table(["Input", "Shift", "Imputed", "Out of range"], [[name, *map(each.get, fields)] for name, each in inputs])
    if (cusum := found["cusum"]) and (alarm := cusum["alarm"]):
        where = f"at patient {alarm['patient']:,} of {cusum['patients']:,}, in {alarm['period']}"
        say(f"ALARM ({alarm['direction']}): the CUSUM passed its limit of {plain(cusum['limit'])} {where}.", "bold red")
    elif cusum:
        say(f"No alarm in {cusum['patients']:,} patients. The CUSUM's limit is {plain(cusum['limit'])}.", "bold")
