"""Where the peers live. None is a dependency of Pathwise, and several could not share its environment."""

import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import SkippedError

ROOT = Path(__file__).parent.parent


def peer_python(name: str) -> Path:
    """The interpreter of the environment pinned by locks/NAME.txt, which is built on first use."""
    lock, folder = ROOT / "locks" / f"{name}.txt", ROOT / ".venv-peers" / name
    python, installed = folder / "bin" / "python", folder / lock.name
    if not (installed.exists() and installed.read_bytes() == lock.read_bytes()):
        print(f"  installing {lock.relative_to(ROOT)} in {folder.relative_to(ROOT)}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-deps", "-r", lock]).returncode:
            raise SkippedError(f"{lock.relative_to(ROOT)} does not install on this machine")
        shutil.copy(lock, installed)
    return python


def rscript(package: str) -> str:
    """Rscript, once it is known to have the package."""
    program = shutil.which("Rscript")
    has_package = f"quit(status = !nzchar(system.file(package = '{package}')))"
    if program is None or subprocess.run([program, "-e", has_package]).returncode:
        raise SkippedError(f"needs R with {package} (Debian: r-cran-{package.lower()})")
    return program
