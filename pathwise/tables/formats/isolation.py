"""Runs the parser of a binary format in a process of its own, with a cap on memory.

A few bytes of a workbook or a Parquet file can make a native parser ask for gigabytes, and it aborts when it is
denied. No check beforehand finds every such file, and the server must outlive all of them.
"""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

from pathwise.errors import InvalidInputError, PathwiseError, TooLargeError

P = ParamSpec("P")
T = TypeVar("T")

_SECONDS = 600
_BASE_MEMORY = 1 << 29
_READY = b"ready"
_OUT_OF_MEMORY = (b"memory allocation", b"MemoryError", b"Cell limit exceeded")
_ENVIRONMENT = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}


def run_isolated(kind: str, memory: int, parse: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Call `parse`, a module's top-level function. Its own errors may quote cells, so none but ours come back."""
    search_path = os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]))
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, parse.__module__, parse.__name__, str(_BASE_MEMORY + memory)],
            input=pickle.dumps((args, kwargs)),
            capture_output=True,
            timeout=_SECONDS,
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": search_path},
        )
    except subprocess.TimeoutExpired:
        raise TooLargeError("upload_too_large", f"The {kind} file takes too long to read. Save it as CSV.") from None
    if not child.stdout.startswith(_READY):
        raise RuntimeError(f"The process that reads {kind} files did not start. Check the installation.")
    if child.returncode == 0:
        result = pickle.loads(memoryview(child.stdout)[len(_READY) :])
        if isinstance(result, PathwiseError):
            raise result
        return cast(T, result)
    if any(sign in child.stderr for sign in _OUT_OF_MEMORY):
        raise TooLargeError(
            "upload_too_large",
            f"The {kind} file unpacks to more than PATHWISE_MAX_UPLOAD_BYTES and PATHWISE_MAX_CELLS allow, "
            "or is damaged. Delete any stray cells far from the table, or save it as CSV.",
        )
    raise InvalidInputError(
        "damaged_file", f"The {kind} file is cut short, damaged or locked by a password. Save or copy it again."
    )


def _serve(module: str, function: str, memory: str) -> None:
    parse = getattr(importlib.import_module(module), function)
    args, kwargs = pickle.load(sys.stdin.buffer)
    os.write(sys.stdout.fileno(), _READY)
    with contextlib.suppress(ImportError, ValueError):  # not every system has these limits, or lets them be set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        inherited = [limit for limit in resource.getrlimit(resource.RLIMIT_DATA) if limit != resource.RLIM_INFINITY]
        cap = min([int(memory), *inherited])
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    try:
        result = parse(*args, **kwargs)
    except PathwiseError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
