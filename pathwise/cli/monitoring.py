"""`pathwise monitor`."""

from pathwise.cli.printing import plain, say, table
from pathwise.cli.views import METRICS, Json

TRACKED = ("n", "events", "auc", "concordance", "r2", "mae", "calibration_slope", "observed_expected")
MOST_INPUTS = 10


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
