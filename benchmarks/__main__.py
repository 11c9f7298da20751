"""Time Pathwise beside its peers, and print each ratio with its target."""

import argparse
import importlib
import os
import pkgutil
import platform
import sys
import tempfile
import time
import traceback
from fnmatch import fnmatch
from pathlib import Path

from benchmarks.harness import BENCHMARKS, SOLVERS, Run, SkippedError, describe

ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="names, or their beginnings; default: all")
    parser.add_argument("--list", action="store_true", help="list the benchmarks")
    parser.add_argument("--data", type=Path, help="the folder of public data sets; what needs one is skipped without")
    parser.add_argument("--ours", action="store_true", help="time Pathwise alone")
    parser.add_argument("--peer", action="append", choices=SOLVERS, help="race paths against these solvers only")
    parser.add_argument("--matched", action="store_true", help="also time each solver at Pathwise's accuracy")
    parser.add_argument("--two-threads", action="store_true", help="also time each job on two threads")
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    parser.add_argument("--timeout", type=float, default=Run.timeout, help="seconds for one call of a peer")
    return parser.parse_args()


def load_modules() -> bool:
    """Register every benchmark. A module that does not import is reported, and the others still run."""
    all_loaded = True
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not module.ispkg and module.name != "__main__":
            try:
                importlib.import_module(f"benchmarks.{module.name}")
            except ImportError as error:
                print(f"FAILED to load benchmarks/{module.name}.py: {error}")
                all_loaded = False
    return all_loaded


def title(name: str) -> str:
    return (BENCHMARKS[name].__doc__ or "").partition("\n")[0]


def measure(name: str, options: argparse.Namespace) -> tuple[list[str], bool]:
    """Run one benchmark. Return its lines of the summary, and whether it broke."""
    print(f"\n{name}: {title(name)}", flush=True)
    with tempfile.TemporaryDirectory(prefix="pathwise-bench-") as scratch:
        run = Run(Path(scratch), options.data, options.tiny, not options.ours, options.timeout)
        run.only, run.matched, run.two_threads = options.peer or (), options.matched, options.two_threads
        ending, broke = [], False
        try:
            BENCHMARKS[name](run)
        except SkippedError as reason:
            ending = [f"skipped: {reason}"]
            run.note(ending[0])
        except Exception:
            traceback.print_exc()
            ending, broke = ["FAILED to run"], True
    return [*map(describe, run.verdicts), *ending], broke


def main() -> int:
    options = parse()
    # Before anything loads a BLAS. The peers' processes inherit it.
    os.environ.update(dict.fromkeys(ONE_THREAD, "1"))
    all_loaded = load_modules()
    for wanted in options.names:
        if not any(fnmatch(name, f"{wanted}*") for name in BENCHMARKS):
            sys.exit(f"No benchmark is called {wanted!r}. --list shows the names.")
    names = [name for name in BENCHMARKS if any(fnmatch(name, f"{wanted}*") for wanted in options.names or [""])]
    if options.list:
        print("\n".join(f"{name:<22}{title(name)}" for name in names))
        return 0

    start = time.monotonic()
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print("Tiny sizes: the figures mean nothing." if options.tiny else "Warm, and on one thread unless stated.")
    results = {name: measure(name, options) for name in names}
    print(f"\nSummary, after {time.monotonic() - start:.0f} s")
    for name, (lines, _) in results.items():
        for line in lines:
            print(f"  {name:<22}{line}")
    return int(not all_loaded or any(broke for _, broke in results.values()))


if __name__ == "__main__":
    sys.exit(main())
