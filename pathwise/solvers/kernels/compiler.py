"""The numba options that the kernels are compiled with, and where the compiled code is kept.

Each decorator is named after its numba flag. NRT is numba's runtime, which allocates arrays and counts references to
them.
"""

import atexit
import gc
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from platformdirs import user_cache_path

from pathwise.solvers.kernels.linking import VARIANTS, link_into_callers

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "forceinline": False}
COMPILING = "Compiling a solver for this machine, which takes about half a minute and is done only once."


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
        return cast(Function, _taking_turns(compiler(function)))
    finally:
        numba.config.CACHE_DIR = others


def _taking_turns(dispatcher: Any) -> Any:
    """Of the processes that need one variant at once, one compiles it and the others load it."""
    compile_now, save_now, name = dispatcher.compile, dispatcher._cache.save_overload, dispatcher.__name__

    def compile_in_turn(kinds: Any) -> Any:
        digest = hashlib.sha256(repr(kinds).encode()).hexdigest()[:16]
        with FileLock(cache_folder() / f"{name}-{digest}.lock"), _without_garbage_collection():
            return compile_now(kinds)

    def save_in_turn(*result: Any) -> None:
        with FileLock(cache_folder() / f"{name}.lock"):  # the variants share an index
            save_now(*result)

    dispatcher.compile, dispatcher._cache.save_overload = compile_in_turn, save_in_turn
    return dispatcher


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects that live to its end, and scanning them takes a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def slow_kernel_no_nrt(function: Function) -> Function:
    """An entry point that says so when it has to be compiled. It cannot allocate, though what it calls can."""
    dispatcher: Any = kernel(function, allocates=False)
    load = dispatcher._cache.load_overload

    def load_or_announce(*which: Any) -> Any:
        if (found := load(*which)) is None:
            logging.getLogger("pathwise").warning(COMPILING)
        return found

    dispatcher._cache.load_overload = load_or_announce
    return cast(Function, dispatcher)


def jitable(function: Function, **options: Any) -> Function:
    """Compiled into the kernels that call it. It may allocate arrays."""
    link_into_callers(function, **_OPTIONS | {"_nrt": True} | options)
    return function


def variant(general: Callable[..., Any], record: type) -> Callable[[Function], Function]:
    """Kernels call this jitable in place of the `general` one, where the first argument is of the class `record`.

    The choice is made while compiling, so a kernel holds only the code that its records need.
    """

    def register(function: Function) -> Function:
        VARIANTS[general][record] = function
        return function

    return register


def jitable_no_nrt(function: Function) -> Function:
    """`_nrt=False`: it cannot allocate or be returned an array, and saves the cost of counting references."""
    return jitable(function, _nrt=False)


def jitable_forceinline(function: Function) -> Function:
    """`forceinline=True`, without the NRT: for a function so short that passing its arguments would cost more."""
    return jitable(function, _nrt=False, forceinline=True)


def jitable_no_reassoc(function: Function) -> Function:
    """Without fastmath's `reassoc`: for scalar arithmetic whose order of operations matters."""
    return jitable(function, _nrt=False, fastmath={"contract"})
