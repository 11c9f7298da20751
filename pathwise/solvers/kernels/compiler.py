"""The numba options that the kernels are compiled with, and where the compiled code is kept.

Each decorator is named after its numba flag. NRT is numba's runtime, which allocates arrays and counts references to
them.
"""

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
    """`njit(cache=True, nogil=True)`: an entry point that Python calls."""
    compiler = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, _nrt=allocates, **_OPTIONS)
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = others


def kernel_no_nrt(function: Function) -> Function:
    """An entry point without the NRT. It cannot allocate, though the functions that it calls can."""
    return kernel(function, allocates=False)


def jitable(function: Function) -> Function:
    """`register_jitable`: compiled into the kernels that call it. It may allocate arrays."""
    return cast(Function, register_jitable(_nrt=True, **_OPTIONS)(function))


def inline_always(function: Function) -> Function:
    """`inline="always"`: for a large function with one caller, so that its callees are not optimised twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def jitable_no_nrt(function: Function) -> Function:
    """`_nrt=False`: it cannot allocate or be returned an array, and saves the cost of counting references."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def jitable_forceinline(function: Function) -> Function:
    """`forceinline=True`, without the NRT: for a function so short that passing its arguments would cost more."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def jitable_no_reassoc(function: Function) -> Function:
    """Without fastmath's `reassoc`: for scalar arithmetic whose order of operations matters."""
    return cast(Function, register_jitable(_nrt=False, fastmath={"contract"}, error_model="numpy")(function))
