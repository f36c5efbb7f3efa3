"""What the benchmarks share. Nothing here starts MPI, so that a benchmark can still start mpirun."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

POISSON = Path(__file__).parents[1] / "parsolve" / "examples" / "poisson.toml"
RANKS = int(os.environ.get("RANKS", 2))


def best_seconds(action: Callable[[], object], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def launch(case: Path, sets: Sequence[str], ranks: int, env: dict[str, str] | None = None) -> dict[str, Any]:
    """The summary of one run, with the whole process's time as `seconds.wall`."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["mpirun", "-n", str(ranks), sys.executable, "-m", "parsolve", "run", str(case), "--output", folder]
        words += ["--quiet", *(word for entry in sets for word in ("--set", entry))]
        wall = best_seconds(lambda: subprocess.run(words, check=True, env=os.environ | (env or {})), repeats=1)
        summary = json.loads(Path(folder, "summary.json").read_text())
    summary["seconds"]["wall"] = wall
    return summary


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
