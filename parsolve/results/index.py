"""The file that lists a series' frames for viewers. Only rank 0 uses it."""

import time
from itertools import chain
from pathlib import Path

from parsolve.results import disk
from parsolve.results.journal import Journal

_ALWAYS_BYTES = 1 << 17
_REST_FACTOR = 50


class Index:
    """Entries go into a journal, and the index is replaced whole from that, so no reader ever sees it half made.

    Replacing a long index for every frame would cost the square of their number. So after each replacement it
    rests for 50 times as long as that took, which holds the cost to about 2% of the run.
    """

    def __init__(self, path: Path, head: str, tail: str, journal: Journal) -> None:
        self.path, self.journal = path, journal
        self._head, self._tail = head.encode(), tail.encode()
        self._shown_size = 0
        self._rests_until = 0.0

    def refresh(self, at_once: bool = False) -> None:
        start = time.monotonic()
        is_due = at_once or self.journal.size < _ALWAYS_BYTES or start >= self._rests_until
        if is_due and self.journal.size != self._shown_size:
            disk.replace_file(self.path, chain([self._head], self.journal.blocks(), [self._tail]))
            self._shown_size = self.journal.size
            self._rests_until = start + _REST_FACTOR * (time.monotonic() - start)

    def cut_back(self, mark: list[int]) -> None:
        self.journal.cut_back(mark, self.path)
        self.refresh(at_once=True)
