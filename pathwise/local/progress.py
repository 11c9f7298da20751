"""A job's progress bar, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


@contextmanager
def progress_bar(*, wanted: bool) -> Iterator[Callable[[str, float, str], None]]:
    """Yield a function that shows a job's name, the share of it that is done, and its stage. A pipe gets no bar."""
    console = Console(stderr=True)
    label, stage = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[stage]}"))
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), stage
    shown = wanted and (console.is_terminal or console.is_jupyter)
    with Progress(*columns, console=console, disable=not shown) as bar:
        task = bar.add_task("", total=1, stage="")
        yield lambda name, done, stage: bar.update(task, description=name, completed=done, stage=stage)
