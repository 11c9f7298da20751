"""Where the peers live. None is a dependency of Pathwise, and several could not share its environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import SkippedError

ROOT = Path(__file__).parent.parent
PEERS = (ROOT / ".venv-peers").resolve()
RELEASE_COMMIT = "f64ca29"  # 0.1.0


def peer_python(name: str, lock: Path | None = None) -> Path:
    """The interpreter of the environment pinned by locks/NAME.txt, which is built on first use."""
    lock, folder = lock or ROOT / "locks" / f"{name}.txt", PEERS / name
    python, installed = folder / "bin" / "python", folder / lock.name
    if not (installed.exists() and installed.read_bytes() == lock.read_bytes()):
        print(f"  installing {lock.name} in {folder}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-deps", "-r", lock]).returncode:
            raise SkippedError(f"{lock.name} does not install on this machine")
        shutil.copy(lock, installed)
    return python


def release_python() -> tuple[str, dict[str, str]]:
    """An interpreter with the packages that release 0.1.0 pinned, and the environment in which it imports that."""
    source = PEERS / f"pathwise-{RELEASE_COMMIT}"
    if not source.exists():
        git = shutil.which("git")
        archive = subprocess.run([git, "archive", RELEASE_COMMIT], cwd=ROOT, capture_output=True) if git else None
        if archive is None or archive.returncode:
            raise SkippedError(f"needs git, and the history back to {RELEASE_COMMIT}")
        (unpacked := source.with_suffix(".part")).mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=unpacked, check=True)
        unpacked.rename(source)
        subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)  # as an install would
    theirs, ours = (folder / "locks" / "runtime.txt" for folder in (source, ROOT))
    pins_agree = set(theirs.read_text().splitlines()) <= set(ours.read_text().splitlines())
    if pins_agree:
        python = Path(sys.executable)
    else:  # it reads its own version from the metadata of an install
        python = peer_python("release", theirs)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-deps", "--editable", source], check=True)
    return str(python), os.environ | {"PYTHONPATH": str(source)}


def rscript(package: str) -> str:
    """Rscript, once it is known to have the package."""
    program = shutil.which("Rscript")
    has_package = f"quit(status = !nzchar(system.file(package = '{package}')))"
    if program is None or subprocess.run([program, "-e", has_package]).returncode:
        raise SkippedError(f"needs R with {package} (Debian: r-cran-{package.lower()})")
    return program
