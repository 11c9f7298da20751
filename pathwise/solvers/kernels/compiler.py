"""How kernels are compiled, and where the compiled code is kept."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


@cache
def cache_folder() -> Path:
    """A writable folder outside the install, named after the kernels' source.

    numba notices a change to a kernel's own file only, and would otherwise keep stale copies of what it calls.
    """
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    base = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("pathwise"))
    folder = base / f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="pathwise-kernels-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def kernel(function: Function, *, allocates: bool = True) -> Function:
    """An entry from Python: cached on disk, and free of the GIL."""
    compiler = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, _nrt=allocates, **_OPTIONS)
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = others


def lean_kernel(function: Function) -> Function:
    """A kernel that, like a `loop`, allocates nothing itself."""
    return kernel(function, allocates=False)


def part(function: Function) -> Function:
    """Compiled into the kernels that call it."""
    return cast(Function, register_jitable(_nrt=True, **_OPTIONS)(function))


def stage(function: Function) -> Function:
    """A large part with one caller, pasted into it. Otherwise all that it calls would be optimised once more."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def loop(function: Function) -> Function:
    """A part that makes and receives no new array. It skips reference counting, which costs more than a short loop."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A `loop` so short that a call, which copies its arrays and records, would cost more than its work."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def formula(function: Function) -> Function:
    """A part on single numbers whose order of operations matters."""
    return cast(Function, register_jitable(_nrt=False, fastmath={"contract"}, error_model="numpy")(function))
