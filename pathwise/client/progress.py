"""A job's progress bar, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pathwise.client.connection import Json


@contextmanager
def progress_bar(*, wanted: bool) -> Iterator[Callable[[Json], None]]:
    """Yield a function that shows a job's state. A pipe or a log gets no bar."""
    console = Console(stderr=True)
    label, stage = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[stage]}"))
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), stage
    with Progress(
        *columns, console=console, disable=not (wanted and (console.is_terminal or console.is_jupyter))
    ) as bar:
        task = bar.add_task("", total=1, stage="")

        def show(job: Json) -> None:
            stage = job["stage"] if job["status"] == "running" else job["status"]
            bar.update(task, description=job["name"], completed=job["progress"], stage=stage or "")

        yield show
