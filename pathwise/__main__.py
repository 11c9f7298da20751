"""`python -m pathwise` is the `pathwise` command."""

import sys
from pathlib import Path

from pathwise.cli import main


def _drop_current_folder_from_path() -> None:
    """`python -m` searches the current folder first, where a user's `service` or `workers` would hide ours."""
    first = Path(sys.path[0]).resolve()
    is_checkout = first == Path(__file__).resolve().parents[1]
    if not is_checkout and first.is_dir() and first.samefile("."):
        del sys.path[0]


if __name__ == "__main__":
    _drop_current_folder_from_path()
    main()
