"""A frame's arrays as viewers want them. In a file the cells are ordered by shape, and then by rank."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from mpi4py import MPI

from parsolve.results.conventions import CELL_KINDS, CellKind, viewer_values
from parsolve.results.frame import Grid
from parsolve.results.shared_file import Slab, count_rows


@dataclass(frozen=True)
class Block:
    """This rank's cells of one shape, with the numbers of such cells on lower ranks and on all ranks."""

    kind: CellKind
    cells: np.ndarray
    n_before: int
    n_total: int


def count_grid(comm: MPI.Intracomm, grid: Grid) -> tuple[int, list[Block]]:
    """The number of points on all ranks, and the shapes that any rank has cells of."""
    before, totals = count_rows(comm, [len(grid.points), *map(len, grid.cells.values())])
    blocks = [
        Block(CELL_KINDS[shape.name], cells, n_before, n_total)
        for (shape, cells), n_before, n_total in zip(grid.cells.items(), before[1:], totals[1:], strict=True)
    ]
    return totals[0], [block for block in blocks if block.n_total] or blocks[:1]


def point_slabs(grid: Grid, name: str, values: np.ndarray) -> list[Slab]:
    _check_length(name, values, len(grid.points))
    return [Slab(values, viewer_values)]


def cell_slabs(grid: Grid, name: str, values: np.ndarray) -> list[Slab]:
    cuts = [0, *accumulate(map(len, grid.cells.values()))]
    _check_length(name, values, cuts[-1])
    return [Slab(values[start:stop], viewer_values) for start, stop in pairwise(cuts)]


def _check_length(name: str, values: np.ndarray, expected: int) -> None:
    if len(values) != expected:
        raise ValueError(f"the output array {name!r} has {len(values)} rows on this rank, not {expected}")
