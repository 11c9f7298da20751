"""Turns a path, bytes or a data frame into a file to read or upload."""

import io
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Protocol, TypeGuard

from pathwise.errors import InvalidInputError, listed

if TYPE_CHECKING:
    import polars as pl


class Frame(Protocol):
    """A pandas or Polars data frame."""

    @property
    def columns(self) -> Any: ...


TableSource = str | os.PathLike[str] | bytes | Frame

UNNAMED = "table"  # what a frame or bytes are called


def is_table(data: object) -> TypeGuard[TableSource]:
    """As opposed to a record, or a list of records."""
    return isinstance(data, str | bytes) or not isinstance(data, Mapping | Sequence)


@contextmanager
def opened(table: TableSource) -> Iterator[tuple[str, BinaryIO]]:
    """A file's name and content. A path is streamed, and a frame goes as Parquet, which keeps types and digits."""
    if not isinstance(table, str | os.PathLike):
        yield UNNAMED, io.BytesIO(table if isinstance(table, bytes) else _parquet(table))
        return
    path = Path(table).expanduser()
    try:
        file = path.open("rb")
    except OSError as error:
        raise InvalidInputError("unreadable_file", f"Cannot read {str(path)[:200]}: {error.strerror}.") from None
    with file:
        yield path.name, file


def write(content: bytes, file: str | os.PathLike[str]) -> None:
    if not isinstance(file, str | os.PathLike):
        raise InvalidInputError("invalid_option", f"`file` is a path, and a {type(file).__name__} is none.")
    try:
        Path(file).expanduser().write_bytes(content)
    except OSError as error:
        raise InvalidInputError("unwritable_file", f"Cannot write {file}: {error.strerror}.") from None


def _parquet(frame: Any) -> bytes:
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        frame = _from_pandas(frame)
    if not hasattr(frame, "write_parquet"):
        detail = f"A {type(frame).__name__} is not a table. Give a path, bytes, or a pandas or Polars data frame."
        raise InvalidInputError("not_a_table", detail)
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()


def _from_pandas(frame: Any) -> "pl.DataFrame":
    """Polars' own conversion needs pyarrow, and drops an index that labels the rows."""
    import polars as pl

    index, columns = frame.index, [(str(name), column) for name, column in frame.items()]
    for level, name in enumerate(index.names):
        labels = index.get_level_values(level).to_series()
        if name is None and index.nlevels == 1 and labels.dtype.kind not in "iu":
            name = "id"
        if name is not None and name not in frame.columns:
            columns.insert(level, (str(name), labels))
    if repeated := [name for name, count in Counter(name for name, _ in columns).items() if count > 1]:
        raise InvalidInputError("repeated_columns", f"Rename the frame's repeated columns: {listed(repeated)}.")
    return pl.DataFrame([_series(name, column) for name, column in columns])


def _series(name: str, column: Any) -> "pl.Series":
    import polars as pl

    values = column.to_numpy()
    if values.dtype.kind in "biuf":
        return pl.Series(name, values, nan_to_null=True)
    # The service types text by its content, so numbers and dates among objects are read as they would be in a file.
    return pl.Series(
        name, [None if gap else str(cell) for cell, gap in zip(column, column.isna(), strict=True)], pl.String
    )
