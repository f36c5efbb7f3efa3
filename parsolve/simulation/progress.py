"""Shows how far a run in time has got: a bar on a terminal, and a line now and then in a batch log."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from parsolve.parallel.launch import writes_to_terminal

log = logging.getLogger("parsolve")

_LINES_PER_RUN, _SECONDS_BETWEEN_LINES = 20, 30


@contextmanager
def time_progress(end: float) -> Iterator[Callable[[int, dict[str, Any]], None]]:
    """Gives a function to call with each step's number and its entry of the summary."""
    if log.isEnabledFor(logging.INFO) and writes_to_terminal():
        from rich.progress import Progress  # slow to import, and most runs have no terminal

        with Progress(*Progress.get_default_columns(), "{task.fields[state]}") as bar:
            task = bar.add_task("Time steps", total=end, state="")
            yield lambda number, step: bar.update(
                task, completed=step["time"], state=f"step {number}, t = {step['time']:.6g}"
            )
        return
    last_share, last_line = 0, time.monotonic()

    def line(number: int, step: dict[str, Any]) -> None:
        nonlocal last_share, last_line
        share = int(step["time"] / end * _LINES_PER_RUN + 1e-9)
        if share > last_share or time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_share, last_line = share, time.monotonic()
            work = f", {len(step['residuals']) - 1} nonlinear and {step['linear_iterations']} linear iterations"
            log.info(
                "Step %d: t = %.6g (%.0f%%)%s",
                number,
                step["time"],
                100 * step["time"] / end,
                work * bool(step["residuals"]),
            )

    yield line
