"""From a CSV file to a dataset's stored bytes, beside Polars reading the file and writing it as Parquet."""

import io

from benchmarks.harness import Run, benchmark


@benchmark("read-tall")
def read_tall(run: Run) -> None:
    """A simulated 100,000 x 100 CSV becomes a dataset."""
    compare(run, rows=run.size(100_000, tiny=200), columns=100)


@benchmark("read-wide")
def read_wide(run: Run) -> None:
    """A simulated 100 x 50,000 CSV becomes a dataset."""
    compare(run, rows=100, columns=run.size(50_000, tiny=200))


def compare(run: Run, *, rows: int, columns: int) -> None:
    import numpy as np
    import polars as pl

    from pathwise.tables.parquet import to_parquet
    from pathwise.tables.reading import read_table

    random = np.random.default_rng(0)
    features = pl.from_numpy(random.normal(size=(rows, columns - 2)).round(6), [f"x{j}" for j in range(columns - 2)])
    labels = pl.DataFrame({"id": [f"P{i:06}" for i in range(rows)], "outcome": random.choice(["M", "B"], rows)})
    file = run.scratch / "table.csv"
    labels.hstack(features).write_csv(file)

    def dataset() -> bytes:
        table = read_table(file)
        table.describe()
        return to_parquet(table)

    def convert() -> bytes:
        stored = io.BytesIO()
        pl.read_csv(file).write_parquet(stored)
        return stored.getvalue()

    def size(stored: bytes) -> str:
        return f"{len(stored) / 1e6:.0f} MB stored"

    run.note(f"{file.stat().st_size / 1e6:.0f} MB of CSV; both sides may use Polars' {pl.thread_pool_size()} threads")
    ours = run.time("pathwise", dataset, size)
    if run.peers:
        polars = run.time("polars", convert, size)
        run.figure("times the time that Polars takes", ours.seconds / polars.seconds, at_most=3)
