"""Files with a row for each probe. The values are simulated."""

import numpy as np
import pytest

from tests.tables.twins import content, read, refusal, text, warnings

random = np.random.default_rng(0)
PROBES, SAMPLES = [f"RP11-{probe}A" for probe in range(30)], [f"S{sample}" for sample in range(6)]
RATIOS, CALLS = random.normal(size=(30, 6)).round(3).tolist(), random.integers(-2, 3, (30, 6)).tolist()
CHROMOSOMES = [name for name in ("1", "2", "X") for _ in range(10)]
POSITIONS = [1_000_000 * step for _ in range(3) for step in range(1, 11)]
BANDS = [f"{name}{band}" for name in ("1", "2", "X") for band in ["p36.3", "p12", "p11.1", "q11", *["q21.2"] * 6]]
ENTREZ = random.integers(1000, 90000, 30).tolist()
ANNOTATIONS = {
    "aCGH": {"Chrom": CHROMOSOMES, "Arm": list("pq" * 15), "bp": POSITIONS, "Cytoband": [b[1:] for b in BANDS]},
    "by content": {"a": CHROMOSOMES, "b": ENTREZ, "c": POSITIONS, "d": BANDS, "e": [f"gene {p}" for p in PROBES]},
    "megabases": {"chr": CHROMOSOMES, "where": [position / 1e6 + 0.25 for position in POSITIONS]},
    "one unknown": {"chr": CHROMOSOMES, "quality": [row[0] for row in RATIOS], "pos": POSITIONS},
    "GISTIC": {"Locus ID": ENTREZ, "Cytoband": BANDS},
    "loci": {"region": [f"chr{c}:{p}-{p + 9}" for c, p in zip(CHROMOSOMES, POSITIONS, strict=True)]},
}


def file(annotations, values=RATIOS, after=None):
    columns = {"Clone": PROBES, **annotations, **dict(zip(SAMPLES, zip(*values, strict=True), strict=True))}
    columns |= after or {}
    return text([list(columns), *zip(*columns.values(), strict=True)], delimiter="\t")


@pytest.mark.parametrize("kind", ANNOTATIONS)
@pytest.mark.parametrize("values", [RATIOS, CALLS], ids=["ratios", "calls"])
def test_annotations_are_no_patients_and_order_the_probes(kind, values):
    table = read(file(ANNOTATIONS[kind], values), transpose=True)
    assert content(table) == content(read(file({}, values), transpose=True))
    assert (table.feature_table.features, table.feature_table.groups) == (tuple(PROBES), tuple(CHROMOSOMES))
    assert set(warnings(table)) == {"skipped_annotations", "feature_table_made"}


def test_probes_are_sorted_by_position_with_annotations_on_either_side():
    table = read(file({"Chromosome": CHROMOSOMES}, after={"Start": POSITIONS[::-1]}), transpose=True)
    assert (table.rows, table.feature_table.features[:10]) == (6, tuple(PROBES[9::-1]))


def test_probes_with_no_name_are_named_by_their_place():
    rows = [[c, p, p + 9, *values] for c, p, values in zip(CHROMOSOMES, POSITIONS, RATIOS, strict=True)]
    table = read(text([["chrom", "start", "end", *SAMPLES], *rows]), transpose=True)
    assert (table.rows, table.names[:2], len(table.feature_table.features)) == (6, ["sample", "1:1000000"], 30)


@pytest.mark.parametrize(
    "cells", [[0] * 30, ["failed"] * 30, ["NA"] * 30, [row[0] for row in CALLS], [2] * 30, np.arange(30) / 7]
)
def test_an_odd_first_patient_is_kept(cells):
    assert read(file({"S9": cells}), transpose=True).rows == 7


def test_an_option_says_how_many_columns_are_annotations():
    assert read(file({"End": ENTREZ}), transpose=True, annotations=0).rows == 7
    assert read(file({"quality": [row[0] for row in RATIOS]}), transpose=True, annotations=1).rows == 6
    assert refusal(file({}), transpose=True, annotations=6).code == "invalid_option"
