"""Compare ridge, the lasso, both fused lassos and smoothing on copy-number profiles, by leave-one-out.

Needs a running service (`pathwise serve`). Without a file, it runs on simulated profiles.
"""

import argparse
import sys
from collections import defaultdict

from rich import box
from rich.console import Console
from rich.table import Table

import pathwise
from examples.simulated import TRUE_REGIONS, copy_number_study

METHODS = ("ridge", "lasso", "l2_fused_lasso", "l1_fused_lasso", "smoothed")
MOST_REGIONS = 5


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="one row for each tumour, one column for each probe")
    parser.add_argument("--features", help="a table of feature, group (chromosome) and position")
    parser.add_argument("--outcome", default="high_grade", help="the column of two classes")
    parser.add_argument("--positive", help="the class that counts as the event, unless they are 0/1")
    parser.add_argument("--exclude", action="append", default=[], help="a column that is no probe; repeatable")
    options = parser.parse_args()
    if options.features and not options.file:
        parser.error("--features needs the file of profiles that it describes")
    return options


def fit_all(client: pathwise.Client, dataset: dict, options: argparse.Namespace) -> dict[str, dict]:
    # Log ratios share one scale, so no method standardises them.
    prepare: dict = {"standardize": False}
    not_probes = {options.outcome, *options.exclude}
    if any(column["missing"] for column in dataset["columns"] if column["name"] not in not_probes):
        prepare |= {"max_missing": 0.2, "impute": {"method": "knn"}, "median_normalize": True}
    return {
        method: client.fit(
            dataset,
            options.outcome,
            positive=options.positive,
            name=f"copy-number-{method}",
            method=method,
            columns={"exclude": options.exclude},
            prepare=prepare,
            tuning={"scheme": "loo"},
        )
        for method in METHODS
    }


def comparison(models: dict[str, dict]) -> Table:
    columns = [figures(model) for model in models.values()]
    table = Table("", box=box.SIMPLE_HEAD)
    for method in models:
        table.add_column(method, justify="right")
    for label in columns[0]:
        cells = (column[label] for column in columns)
        table.add_row(label, *("-" if cell is None else f"{cell:.4g}" for cell in cells))
    return table


def figures(model: dict) -> dict[str, float | None]:
    training, held_out = model["metrics"]["apparent"], model["metrics"]["cv"]
    return {
        "lambda": model["lambda"],
        "lambda_fusion": model["lambda_fusion"],
        "Probes selected": len(model["selected"]),
        "Training error": training["error"],
        "Training log-likelihood": training["log_likelihood"],
        "CV error": held_out["error"],
        "CV log-likelihood": held_out["log_likelihood"],
        "CV true positives": held_out["confusion"]["tp"],
        "CV false negatives": held_out["confusion"]["fn"],
        "CV false positives": held_out["confusion"]["fp"],
        "CV true negatives": held_out["confusion"]["tn"],
        "CV chi-squared": held_out["chi_squared"]["statistic"],
        "its p": held_out["chi_squared"]["p"],
    }


def main() -> None:
    options = parse()
    profiles, features = (options.file, options.features) if options.file else copy_number_study()
    if not options.file:
        print("SIMULATED DATA. High-grade tumours tend to have:")
        for chromosome, probes, size in TRUE_REGIONS:
            print(
                f"  a {'gain' if size > 0 else 'loss'} on chromosome {chromosome}, probes {probes[0]} to {probes[-1]}"
            )
    with pathwise.Client() as client:
        models = fit_all(client, client.upload(profiles, name="copy-number", features=features), options)

    Console(width=120).print(comparison(models))
    regions = sorted(models["l1_fused_lasso"]["regions"], key=lambda region: -region["size"])
    print(f"The L1 fused lasso selects {len(regions)} regions. The longest:")
    for region in regions[:MOST_REGIONS]:
        print("  {sign:+d}  chromosome {group}: {first} to {last} (size {size})".format(**region))
    warned = defaultdict(list)
    for method, model in models.items():
        for warning in model["warnings"]:
            warned[warning["message"]].append(method)
    for message, methods in warned.items():
        print(f"Warning for {'all' if len(methods) == len(models) else ', '.join(methods)}: {message}")


if __name__ == "__main__":
    try:
        main()
    except pathwise.PathwiseError as error:
        sys.exit(f"Error: {error}")
