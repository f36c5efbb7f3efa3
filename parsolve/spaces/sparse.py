"""Compressed sparse rows, in the types that the C routines take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parsolve.mesh.migration import spread


class SparseRows(NamedTuple):
    starts: np.ndarray
    """int64: where each row starts, and the last ends."""
    columns: np.ndarray
    """int32."""
    weights: np.ndarray

    @classmethod
    def empty(cls) -> "SparseRows":
        return cls.of(np.empty((0, 0)))

    @classmethod
    def of(cls, dense: np.ndarray) -> "SparseRows":
        rows, columns = np.nonzero(dense)
        return cls(np.searchsorted(rows, np.arange(len(dense) + 1)), columns.astype(np.int32), dense[rows, columns])

    @classmethod
    def stack(cls, parts: Sequence["SparseRows"]) -> "SparseRows":
        lengths, columns, weights = (
            np.concatenate(each) for each in zip(*((p.lengths, *p[1:]) for p in parts), strict=True)
        )
        return cls(starts_of(lengths), columns.astype(np.int32), weights)

    @property
    def n_rows(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def rows(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(self.n_rows), self.lengths)

    def take(self, rows: np.ndarray) -> "SparseRows":
        lengths = self.lengths[rows]
        row, position = spread(lengths)
        entries = self.starts[rows][row] + position
        return SparseRows(starts_of(lengths), self.columns[entries], self.weights[entries])

    def in_precision(self, dtype: type[np.floating]) -> "SparseRows":
        return self._replace(weights=self.weights.astype(dtype, copy=False))


def starts_of(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
