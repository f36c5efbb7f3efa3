"""Runs the C compiler for this CPU."""

import functools
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from parsolve.errors import ParsolveError

# Nothing here reorders arithmetic or assumes that values are finite: a NaN must reach the residual.
_FLAGS = ["-O2", "-fPIC", "-shared", "-pipe", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros"]
_FLAGS += ["-ffp-contract=fast", "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"]


def command() -> list[str]:
    """The compiler and its flags: `$PARSOLVE_CC` (which may add flags of its own), or else `cc`."""
    name, *extra = shlex.split(os.environ.get("PARSOLVE_CC") or "cc")
    program = shutil.which(name)
    if program is None:
        raise ParsolveError(f"the C compiler '{name}' was not found: install GCC or Clang, or set PARSOLVE_CC")
    return [program, *_FLAGS, *extra]


@functools.cache
def version() -> str:
    lines = subprocess.run([command()[0], "--version"], capture_output=True, text=True).stdout.splitlines()
    return lines[0] if lines else "unknown"


@functools.cache
def _cpu_facts() -> dict[str, str]:
    try:
        first_core = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return {}
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in first_core.splitlines())}


def cpu_name() -> str:
    return _cpu_facts().get("model name") or platform.processor() or platform.machine()


def cpu_identity() -> str:
    """Equal on two machines only if code compiled for one runs on the other."""
    facts = _cpu_facts()
    return " ".join([cpu_name(), *(facts.get(key, "") for key in ("model", "flags", "CPU part", "Features"))])


def compile_library(source: str) -> bytes:
    """The shared library for one C source."""
    try:
        with tempfile.TemporaryDirectory(prefix="parsolve-") as scratch:
            library = Path(scratch, "library.so")
            words = [*command(), "-x", "c", "-", "-o", str(library), "-lm"]
            done = subprocess.run(words, input=source, capture_output=True, text=True)
            if done.returncode:
                raise ParsolveError(f"the C compiler failed: {shlex.join(words)}\n{done.stderr[:2000]}")
            return library.read_bytes()
    except OSError as error:
        raise ParsolveError(f"cannot compile in {tempfile.gettempdir()}: {error}; set TMPDIR") from None
