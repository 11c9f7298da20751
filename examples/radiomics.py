"""A radiomics study on simulated data: two uploads, a join and one job, then a new patient who lacks a scan.

Needs a running service (`pathwise serve`).
"""

import sys

import polars as pl

import pathwise
from examples.simulated import TRUE_EFFECTS, radiomics_study

PATIENTS = 33
JOB = {
    "name": "radiomics",
    "outcome": {"column": "PFS", "transform": "log"},
    "method": "lars",
    "columns": {"patient": "PatID"},
    "prepare": {
        "clean": True,
        "visits": {"column": "TimePoint", "baseline": ["b1", "b2"], "follow_up": "fu"},
        "impute": {"method": "pmm", "copies": 3},
    },
    "tuning": {"scheme": "bootstrap632", "bootstraps": 25, "metric": "mae"},
}


def describe(model: dict, cv: dict) -> None:
    print("\nPreparation")
    for step in model["preparation"]:
        print(f"  {step['step']:<20}{step['rows']:>4} rows{step['columns']:>5} columns, {len(step['dropped'])} dropped")

    print("\nMean absolute error of log PFS\n  L1 norm  apparent  out of bag  no information  .632+")
    best = min(cv["points"], key=lambda point: point["scores"]["mae"]["mean"])
    for point, remark in ((cv["points"][0], ""), (best, "  <- chosen"), (cv["points"][-1], "")):
        errors = "{apparent:10.3f}{out_of_bag:12.3f}{no_information:16.3f}{mean:7.3f}".format(**point["scores"]["mae"])
        print(f"{point['l1_norm']:9.3f}{errors}{remark}")

    print(f"\nThe largest standardised coefficients of {len(model['selected'])}")
    for feature in model["ranking"][:8]:
        truth = "  <- a true effect" if feature in TRUE_EFFECTS else ""
        print(f"  {feature:<24}{model['standardized_coefficients'][feature]:+.3f}{truth}")
    for warning in model["warnings"]:
        print(f"Warning ({warning['code']}): {warning['message']}")


def as_record(scans: pl.DataFrame) -> dict:
    """One patient's scans as /predict takes them: FEATURE_VISIT, and None where a scan is missing."""
    return {
        f"{feature}_{scan['TimePoint']}": scan[feature]
        for scan in scans.iter_rows(named=True)
        for feature in scans.drop("PatID", "TimePoint").columns
    }


def main() -> None:
    scans, survival = radiomics_study(patients=PATIENTS + 1)
    newcomer = scans.filter(pl.col("texture_01").is_null())["PatID"][0]
    print(f"SIMULATED DATA: {PATIENTS} patients, 3 visits, {scans.width - 2} features, some scans wholly missing.")
    with pathwise.Client() as client:
        dataset = client.join(
            client.upload(scans.filter(pl.col("PatID") != newcomer), name="scans"),
            client.upload(survival.filter(pl.col("Pat.No") != newcomer), name="survival"),
            on="PatID",
            other_on="Pat.No",
        )
        model = client.fit(dataset, **JOB)
        describe(model, client.cv(model["job_id"]))
        [prediction] = client.predict(model, as_record(scans.filter(PatID=newcomer)))["predictions"]

    actual = survival.filter(pl.col("Pat.No") == newcomer)["PFS"].item()
    print(f"\nA new patient with a scan missing: {prediction['value']:.1f} months predicted, {actual:.1f} simulated.")
    for warning in prediction["warnings"]:
        print(f"Warning ({warning['code']}): {warning['message']}")


if __name__ == "__main__":
    try:
        main()
    except pathwise.PathwiseError as error:
        sys.exit(f"Error: {error}")
