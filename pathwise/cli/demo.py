"""`pathwise demo`."""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from pathwise.cli.options import AsJson
from pathwise.cli.printing import emit, say, table, warn
from pathwise.cli.views import reference, show_model, show_predictions

commands = typer.Typer()


@commands.command()
def demo(
    data_dir: Annotated[Path | None, typer.Option(help="The data folder, in place of PATHWISE_DATA_DIR.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the 80/20 split and the folds.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Run a whole study of the Wisconsin breast cancer data on the embedded service."""
    from rich.console import Console

    from pathwise.demo.embedded import embedded_service
    from pathwise.demo.study import run_study
    from pathwise.settings import load_settings

    folder = data_dir or load_settings().data_dir
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # unwinds, and so stops the service
    say(f"Starting the embedded service in {folder}", stderr=True)
    with ExitStack() as stack:
        with Console(stderr=True).status("Waiting for the worker. Its first start compiles a solver, for about 30 s."):
            client = stack.enter_context(embedded_service(folder))
        study = run_study(client, seed=seed, progress=not as_json)
    emit(study, _show_study, as_json=as_json)
    if not as_json:
        where = f" --data-dir {data_dir}" if data_dir else ""
        say(f"Serve these models with `pathwise serve{where}`, or `make serve` in a checkout.")


def _show_study(study: dict[str, Any]) -> None:
    from pathwise.demo.study import FEATURED, HOLDOUT_METRICS

    models = study["models"]
    say()
    say("Wisconsin Diagnostic Breast Cancer data, by Wolberg, Street and Mangasarian")
    say()
    show_model(models[FEATURED])
    say()
    seen = {warning["code"] for warning in models[FEATURED]["warnings"]} - {"separation"}
    own = {title: [each for each in model["warnings"] if each["code"] not in seen] for title, model in models.items()}
    say(f"Four models on the same {models[FEATURED]['metrics']['holdout']['n']} held-out cases", "bold")
    table(
        ["Model", "Features", "AUC", "Sens.", "Spec.", "CV slope", "Warning"],
        [
            [
                title,
                len(model["selected"]),
                *(f"{model['metrics']['holdout'][metric]:.3f}" for metric in HOLDOUT_METRICS),
                (model["metrics"]["cv"] or {}).get("calibration_slope"),
                [warning["code"] for warning in own[title]],
            ]
            for title, model in models.items()
        ],
    )
    say("CV slope is the cross-validated calibration slope: 1 is ideal. The holdout is too small to show it.")
    for title, warnings in own.items():
        warn(warnings, title)
    say(f"The models are stored as {', '.join(map(reference, models.values()))}.")
    if p_values := [test["p"] for test in study["tests"] if test["p"] is not None]:
        say(f"DeLong's paired test between their AUCs: the smallest p is {min(p_values):.2g}.")
    say()
    say(f"The first case in the file, whose diagnosis is {study['diagnosis']}, through /predict", "bold")
    show_predictions(study["prediction"])
