"""Random tables, written in random dialects, read back equal."""

import csv
import gzip
import random

import pytest

from tests.tables.twins import content, german, read, text

LEVELS = ["low", "high", "None", "a,b", "c;d", 'say "so"', "two\nlines", "né", "x y", "T1|T2", "<=2cm", "=1+1"]
NAMES = ["age", "uric acid", "größe", "x,y", "dose (mg)", "a;b", "CD4+", "5-HT", "lipid", "w.1"]


def random_column(draw, rows):
    kind = draw.choice(["whole", "decimal", "decimal", "level", "code", "date"])
    if kind in ("whole", "decimal"):
        scale, digits = 10 ** draw.randrange(7), draw.randrange(1, 8) if kind == "decimal" else None
        column = "numeric", [round(draw.gauss(0, scale), digits) + 0 for _ in range(rows)]
    elif kind == "date":
        column = "date", [f"{draw.randint(1, 28)}/{draw.randint(1, 12)}/2020" for _ in range(rows)]
    else:
        levels = draw.sample(LEVELS if kind == "level" else ["007", "012", "050"], 2)
        column = "categorical", [levels[row % 2] for row in range(rows)]
    gaps = draw.choice([0, 0, 0.3])
    return column[0], [None if row > 3 and draw.random() < gaps else cell for row, cell in enumerate(column[1])]


def random_table(draw):
    rows = draw.randint(4, 30)
    columns = [(name, *random_column(draw, rows)) for name in draw.sample(NAMES, draw.randint(1, 8))]
    # A quarter has only one reading, so the file always shows its decimal mark.
    columns.append(("weight", "numeric", [row + 0.25 for row in range(rows)]))
    draw.shuffle(columns)
    return [("id", "identifier", [f"P{row}" for row in range(rows)]), *columns]


def random_dialect(draw, table):
    separator = draw.choice(",;\t| ")
    numbers = [str, "{:,}".format, lambda number: str(number).replace(".", ",")] + [german] * (separator != ",")
    number, minus = draw.choice(numbers), draw.choice("-\u2212")
    rows = [[name for name, _, _ in table], *zip(*(cells for _, _, cells in table), strict=True)]
    transpose = draw.random() < 0.15
    rows = list(zip(*rows, strict=True)) if transpose else rows
    if separator != " ":
        padding = [""] * draw.choice([0, 0, 2])
        rows = [[*row, *padding] for row in rows]
    rows.insert(draw.randint(0, len(rows)), [])
    if draw.random() < 0.3:
        rows[:0] = [["Study of 2020"], []]
    data = text(
        rows,
        number=lambda value: number(value).replace("-", minus),
        gap=draw.choice(["NA", "N/A", "NaN", "NULL", "?", ".", "#N/A"] + [""] * 4 * (separator != " ")),
        delimiter=separator,
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    data = draw.choice(["", "", "", f"sep={separator}\n"]) + data
    encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16"] + ["cp1252"] * (minus == "-"))
    data = data.replace("\n", draw.choice(["\n", "\r\n", "\r"])).encode(encoding)
    return gzip.compress(data) if draw.random() < 0.2 else data, transpose


@pytest.mark.parametrize("seed", [*range(100), 568])
def test_round_trip(seed):
    draw = random.Random(seed)
    table = random_table(draw)
    data, transpose = random_dialect(draw, table)
    assert content(read(data, transpose=transpose)) == table
