"""Notices when a run must stop early: a scheduler's signal has reached some rank, or the wall time is nearly up."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mpi4py import MPI

from parsolve import timing

_SIGNALS = signal.SIGUSR1, signal.SIGTERM


class StopWatch:
    """`started` is by `time.monotonic`. `signals` is the list of those that have arrived, if one is kept already."""

    def __init__(self, started: float, walltime: float | None = None, signals: list[int] | None = None) -> None:
        self._started, self._walltime = started, walltime
        self._signals = [] if signals is None else signals
        self._last_look: float | None = None
        self._longest_step = 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @contextmanager
    def catching(self, signals: tuple[signal.Signals, ...] = _SIGNALS) -> Iterator[None]:
        """Only the main thread can take signals."""
        signals = signals if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._note) for number in signals}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def start_steps(self) -> None:
        self._last_look = self._working_time()

    def reason(self, comm: MPI.Intracomm) -> str | None:
        """Call it after each step. All ranks get the same answer."""
        now = self._working_time()
        self._longest_step = max(self._longest_step, now - (self._last_look or now))
        self._last_look = now
        # The next step may be on a finer mesh, and then there is the checkpoint to write.
        late = (
            self._walltime is not None
            and self.elapsed + 3 * self._longest_step + min(1 + self._walltime / 50, 60) > self._walltime
        )
        code = comm.allreduce(max(self._signals, default=-1 if late else -2), MPI.MAX)
        return (
            None
            if code == -2
            else "the wall time is nearly up"
            if code == -1
            else f"{signal.Signals(code).name} arrived"
        )

    def _working_time(self) -> float:
        return self.elapsed - sum(seconds for (phase, _), seconds in timing.seconds.items() if phase == "compile")

    def _note(self, number: int, _: FrameType | None) -> None:
        self._signals.append(number)
