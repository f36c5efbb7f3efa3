"""A frame as one VTU file that all ranks write, and its entry in a PVD series.

The arrays are inline base64. Appended data would be smaller, but meshio cannot read it under newer Pythons.
"""

import sys
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parsolve.results import names
from parsolve.results.conventions import CellKind, index_type, quoted, viewer_cells
from parsolve.results.encoding import Encoded
from parsolve.results.frame import Frame
from parsolve.results.frame_slabs import Block, cell_slabs, count_grid, point_slabs
from parsolve.results.shared_file import SharedArray, Skeleton, Slab, share, write_shared

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
_COUNT_BYTES = 8  # each array starts with its length

_Key = tuple[str, str]
"""An array's section of the file, and its name."""


class VtuWriter:
    """VTU files cannot refer to each other, so every frame holds its grid."""

    index = names.PVD
    suffix = ".vtu"
    head = names.XML_HEAD + '<VTKFile type="Collection" version="1.0">\n<Collection>\n'
    tail = "</Collection>\n</VTKFile>\n"

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm

    def write(self, path: Path, frame: Frame) -> str:
        """Writes the frame's data, and returns its entry in the index."""
        grid = frame.grid
        n_points, blocks = count_grid(self._comm, grid)
        slabs = {("Points", "points"): point_slabs(grid, "points", grid.points)}
        slabs |= {("Cells", name): parts for name, parts in _topology_slabs(blocks, n_points).items()}
        slabs |= {("PointData", name): point_slabs(grid, name, values) for name, values in frame.point_data.items()}
        cell_data = grid.cell_data | frame.cell_data
        slabs |= {("CellData", name): cell_slabs(grid, name, values) for name, values in cell_data.items()}
        arrays = [
            Encoded(array.n_bytes.to_bytes(_COUNT_BYTES, sys.byteorder), array)
            for array in share(self._comm, list(slabs.values()))
        ]
        keyed = dict(zip(slabs, arrays, strict=True))
        edges = self._comm.gather({key: array.edges() for key, array in keyed.items()}) or []
        write_shared(self._comm, path, arrays, lambda: _plan(keyed, edges))
        return f'  <DataSet timestep="{float(frame.time or 0)!r}" file="{path.name}"/>\n'

    def write_only(self, path: Path, frame: Frame) -> tuple[str, str | None]:
        """Writes a run's only frame straight under the name that viewers open."""
        self.write(path.with_name(names.VTU), frame)
        return names.VTU, None


def _topology_slabs(blocks: list[Block], n_points: int) -> dict[str, list[Slab]]:
    dtype = index_type(max(n_points, sum(block.n_total * len(block.kind.order) for block in blocks)))
    connectivity, offsets, types = [], [], []
    start = 0
    for block in blocks:
        width, n_cells = len(block.kind.order), len(block.cells)
        connectivity.append(Slab(block.cells, partial(_flat_cells, kind=block.kind, dtype=dtype), spread=width))
        first_end = start + (block.n_before + 1) * width
        ends = range(first_end, first_end + n_cells * width, width)
        offsets.append(Slab(ends, lambda part: np.arange(part.start, part.stop, part.step, dtype=dtype)))
        types.append(Slab(np.broadcast_to(np.uint8(block.kind.vtk_code), n_cells)))
        start += block.n_total * width
    return {"connectivity": connectivity, "offsets": offsets, "types": types}


def _flat_cells(cells: np.ndarray, kind: CellKind, dtype: np.dtype) -> np.ndarray:
    return viewer_cells(cells, kind, dtype).ravel()


def _plan(arrays: dict[_Key, Encoded], edges: list[dict[_Key, dict[int, int]]]) -> Skeleton:
    n_points, n_cells = arrays["Points", "points"].array.shape[0], arrays["Cells", "types"].array.shape[0]
    byte_order = f"{sys.byteorder.title()}Endian"
    markup = (
        f'{names.XML_HEAD}<VTKFile type="UnstructuredGrid" version="1.0" byte_order="{byte_order}" '
        f'header_type="UInt64">\n<UnstructuredGrid>\n<Piece NumberOfPoints="{n_points}" NumberOfCells="{n_cells}">\n'
    )
    pieces, starts, end = [], [], 0
    for section, keys in groupby(arrays, lambda key: key[0]):
        markup += f"<{section}>\n"
        for key in keys:
            before = (markup + _opening_tag(key[1], arrays[key].array)).encode()
            start = end + len(before)
            pieces.append((end, before))
            pieces += [(start + offset, text) for offset, text in arrays[key].seams([some[key] for some in edges])]
            starts.append(start)
            end, markup = start + arrays[key].n_characters, "\n</DataArray>\n"
        markup += f"</{section}>\n"
    tail = f"{markup}</Piece>\n</UnstructuredGrid>\n</VTKFile>\n".encode()
    return Skeleton(end + len(tail), [*pieces, (end, tail)], starts)


def _opening_tag(name: str, array: SharedArray) -> str:
    number = f'type="{_TYPES[array.dtype.kind]}{8 * array.dtype.itemsize}"'
    components = f' NumberOfComponents="{array.shape[1]}"' if len(array.shape) > 1 else ""
    return f'<DataArray Name={quoted(name)} {number}{components} format="binary">\n'
