"""Where this rank's time goes. Sections nest, and time counts for the innermost one only."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

Phase = Literal["compile", "setup", "solve", "output"]
PHASES: tuple[Phase, ...] = ("compile", "setup", "solve", "output")

seconds: dict[tuple[Phase, str], float] = {}
calls: Counter[tuple[Phase, str]] = Counter()
_inner_seconds = [0.0]


def reset() -> None:
    seconds.clear()
    calls.clear()


@contextmanager
def section(phase: Phase, name: str) -> Iterator[None]:
    """Times a block, or as a decorator a function."""
    start = time.perf_counter()
    _inner_seconds.append(0.0)
    try:
        yield
    finally:
        elapsed = time.perf_counter() - start
        seconds[phase, name] = seconds.get((phase, name), 0.0) + elapsed - _inner_seconds.pop()
        calls[phase, name] += 1
        _inner_seconds[-1] += elapsed
