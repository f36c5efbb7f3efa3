"""One rank's share of an output step, in the form that viewers want: first-order cells and arrays."""

from dataclasses import dataclass

import numpy as np

from parsolve.mesh.reference import Shape


@dataclass(frozen=True)
class Grid:
    """Points are numbered through the ranks in order, and a cell may use another rank's points."""

    points: np.ndarray
    """float64 (point, axis), with 1 to 3 axes."""
    cells: dict[Shape, np.ndarray]
    """Integer (cell, vertex): global point numbers in the reference cell's vertex order, positively oriented.

    Every rank has the same keys in the same order, and its arrays may be empty.
    """
    cell_data: dict[str, np.ndarray]
    """Arrays that last as long as the grid, such as regions: a row per cell, in the order of `cells`."""


@dataclass(frozen=True)
class Frame:
    """Successive frames that share one `Grid` object store it once."""

    time: float | None
    """The time, cycle or continuation step; None for a run's only frame."""
    grid: Grid
    point_data: dict[str, np.ndarray]
    """float64 (point,), (point, component) or (point, row, column)."""
    cell_data: dict[str, np.ndarray]
