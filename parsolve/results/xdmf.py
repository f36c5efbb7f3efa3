"""A frame as one HDF5 file, and the XDMF that describes it."""

import re
import weakref
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parsolve.results import names
from parsolve.results.conventions import CellKind, index_type, quoted, viewer_cells
from parsolve.results.frame import Frame, Grid
from parsolve.results.frame_slabs import Block, cell_slabs, count_grid, point_slabs
from parsolve.results.hdf5 import write_hdf5
from parsolve.results.shared_file import SharedArray, Slab, share

_HEAD = names.XML_HEAD + '<Xdmf Version="3.0">\n<Domain>\n'
_TAIL = "</Domain>\n</Xdmf>\n"
_ATTRIBUTE_TYPES: dict[tuple[int, ...], str] = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}


@dataclass(frozen=True)
class _StoredGrid:
    """The XML that points at a grid in an earlier file. It does not keep the grid's memory alive."""

    grid: weakref.ref[Grid]
    mesh: str
    attributes: dict[str, str]


class XdmfWriter:
    """A grid goes into the file of the first frame that has it, and later frames point there."""

    index = names.XDMF
    suffix = ".h5"
    head = _HEAD + '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n'
    tail = "</Grid>\n" + _TAIL

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._stored: _StoredGrid | None = None

    def write(self, path: Path, frame: Frame) -> str:
        """Writes the frame's data, and returns its entry in the index."""
        grid, stored = frame.grid, self._stored
        if stored is not None and stored.grid() is not grid:
            stored = None
        at_points, at_cells = _datasets("point_data", frame.point_data), _datasets("cell_data", frame.cell_data)
        slabs = {key: point_slabs(grid, name, frame.point_data[name]) for name, key in at_points.items()}
        slabs |= {key: cell_slabs(grid, name, frame.cell_data[name]) for name, key in at_cells.items()}
        if stored is None:
            n_points, blocks = count_grid(self._comm, grid)
            lasting = _datasets("mesh/cell_data", grid.cell_data)
            slabs["mesh/points"] = point_slabs(grid, "points", grid.points)
            slabs["mesh/cells"] = _topology_slabs(blocks, index_type(n_points))
            slabs |= {key: cell_slabs(grid, name, grid.cell_data[name]) for name, key in lasting.items()}
        arrays = dict(zip(slabs, share(self._comm, list(slabs.values())), strict=True))
        arrays |= {key: _as_matrices(array) for key, array in arrays.items() if "_data/" in key}
        write_hdf5(self._comm, path, arrays)

        def item(key: str) -> str:
            return _data_item(f"{path.name}:/{key}", arrays[key])

        def attributes(keys: dict[str, str], centre: str) -> dict[str, str]:
            return {name: _attribute(name, centre, arrays[key], item(key)) for name, key in keys.items()}

        if stored is None:
            mesh = f"  <Topology {_topology_type(blocks)}>{item('mesh/cells')}</Topology>\n"
            mesh += f'  <Geometry GeometryType="XYZ">{item("mesh/points")}</Geometry>\n'
            stored = self._stored = _StoredGrid(weakref.ref(grid), mesh, attributes(lasting, "Cell"))
        lines = [] if frame.time is None else [f'  <Time Value="{float(frame.time)!r}"/>\n']
        lines += [stored.mesh, *attributes(at_points, "Node").values()]
        lines += (stored.attributes | attributes(at_cells, "Cell")).values()
        return f'<Grid Name="solution" GridType="Uniform">\n{"".join(lines)}</Grid>\n'

    def write_only(self, path: Path, frame: Frame) -> tuple[str, str | None]:
        """Writes a run's only frame. Returns the name that viewers open, and the text still to be put there."""
        return self.index, _HEAD + self.write(path, frame) + _TAIL


def _datasets(group: str, data: dict[str, np.ndarray]) -> dict[str, str]:
    """A dataset has its array's name if XDMF can refer to that, and otherwise its number."""
    return {
        name: f"{group}/{name if re.fullmatch('[A-Za-z_][A-Za-z0-9_]{0,99}', name) else number}"
        for number, name in enumerate(data)
    }


def _topology_slabs(blocks: list[Block], dtype: np.dtype) -> list[Slab]:
    if len(blocks) == 1:
        return [Slab(blocks[0].cells, partial(viewer_cells, kind=blocks[0].kind, dtype=dtype))]
    return [
        Slab(block.cells, partial(_mixed_cells, kind=block.kind, dtype=dtype), spread=1 + len(block.kind.order))
        for block in blocks
    ]


def _mixed_cells(cells: np.ndarray, kind: CellKind, dtype: np.dtype) -> np.ndarray:
    """Each cell's code, then its vertices."""
    return np.insert(viewer_cells(cells, kind, dtype), 0, kind.xdmf_code, axis=1).ravel()


def _topology_type(blocks: list[Block]) -> str:
    count = f'NumberOfElements="{sum(block.n_total for block in blocks)}"'
    if len(blocks) > 1:
        return f'TopologyType="Mixed" {count}'
    return f'TopologyType="{blocks[0].kind.xdmf_name}" {count} NodesPerElement="{len(blocks[0].kind.order)}"'


def _as_matrices(array: SharedArray) -> SharedArray:
    """Gives rows that XDMF has no type for the shape 1 x n.

    Older VTK takes the last extent as a matrix's size, and newer VTK the product of the last two.
    """
    n_rows, *row_shape = array.shape
    return array if tuple(row_shape) in _ATTRIBUTE_TYPES else replace(array, shape=(n_rows, 1, *row_shape))


def _attribute(name: str, centre: str, array: SharedArray, item: str) -> str:
    kind = _ATTRIBUTE_TYPES.get(array.shape[1:], "Matrix")
    return f'  <Attribute Name={quoted(name)} AttributeType="{kind}" Center="{centre}">{item}</Attribute>\n'


def _data_item(address: str, array: SharedArray) -> str:
    number = f'DataType="{"Float" if array.dtype.kind == "f" else "Int"}" Precision="{array.dtype.itemsize}"'
    return f'<DataItem Dimensions="{" ".join(map(str, array.shape))}" {number} Format="HDF">{address}</DataItem>'
