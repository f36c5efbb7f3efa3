"""Reads back the frames that parsolve wrote, as XDMF or VTU."""

import base64
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from parsolve.results import names
from parsolve.results.conventions import CELL_KINDS, CellKind

Blocks = list[tuple[CellKind, np.ndarray]]


@dataclass(frozen=True)
class Snapshot:
    """A whole frame, with the vertices of its cells in the viewers' order."""

    points: np.ndarray
    blocks: Blocks
    fields: dict[str, np.ndarray]
    mesh_cells: np.ndarray | None
    """For each cell, the mesh cell that it is a part of, if the file says."""

    @property
    def dimension(self) -> int:
        return self.blocks[0][0].dimension


@dataclass(frozen=True)
class StoredFrame:
    time: float | None
    load: Callable[[], Snapshot]


def stored_frames(folder: Path) -> list[StoredFrame]:
    """The run's frames in order. If it changed its format on the way, those of the series that got further."""
    readers = {names.XDMF: _xdmf_frames, names.PVD: _pvd_frames, names.VTU: _vtu_frames}
    series = [read(folder / name) for name, read in readers.items() if names.is_our_view(folder / name)]
    return max(series, key=lambda frames: frames[-1].time or 0, default=[])


def _xdmf_frames(path: Path) -> list[StoredFrame]:
    return [
        StoredFrame(
            next((float(time.attrib["Value"]) for time in grid.iter("Time")), None),
            partial(_load_xdmf, path.parent, grid),
        )
        for grid in ElementTree.parse(path).iterfind(".//Grid[@GridType='Uniform']")
    ]


def _pvd_frames(path: Path) -> list[StoredFrame]:
    return [
        StoredFrame(float(entry.attrib["timestep"]), partial(_load_vtu, path.parent / entry.attrib["file"]))
        for entry in ElementTree.parse(path).iter("DataSet")
    ]


def _vtu_frames(path: Path) -> list[StoredFrame]:
    return [StoredFrame(None, partial(_load_vtu, path))]


def _load_xdmf(folder: Path, grid: Element) -> Snapshot:
    def read(element: Element) -> np.ndarray:
        name, dataset = element.findtext("DataItem", "").split(":")
        with (folder / name).open("rb") as content, h5py.File(content) as file:  # a file object takes no lock
            return file[dataset][...]

    (topology,), (geometry,) = grid.iter("Topology"), grid.iter("Geometry")
    kinds = {kind.xdmf_name: kind for kind in CELL_KINDS.values()}
    kind, cells = kinds.get(topology.attrib["TopologyType"]), read(topology)
    return Snapshot(
        read(geometry),
        [(kind, cells)] if kind else _split_mixed(cells),
        {element.attrib["Name"]: read(element) for element in grid.iterfind("Attribute[@Center='Node']")},
        next(map(read, grid.iterfind("Attribute[@Center='Cell'][@Name='cell']")), None),
    )


def _split_mixed(numbers: np.ndarray) -> Blocks:
    """Each cell is its code and its vertices, and the cells of one shape are together."""
    kinds = {kind.xdmf_code: kind for kind in CELL_KINDS.values()}
    blocks = []
    while len(numbers):
        kind = kinds[numbers[0]]
        width = 1 + len(kind.order)
        end = width * _run_length(numbers[::width])
        blocks.append((kind, numbers[:end].reshape(-1, width)[:, 1:]))
        numbers = numbers[end:]
    return blocks


def _load_vtu(path: Path) -> Snapshot:
    root = ElementTree.parse(path).getroot()
    order: Literal["<", ">"] = "<" if root.get("byte_order") == "LittleEndian" else ">"

    def read(element: Element) -> np.ndarray:
        dtype = np.dtype(element.attrib["type"].lower()).newbyteorder(order)
        values = np.frombuffer(base64.b64decode(element.text or ""), dtype, offset=8)  # after its length
        width = element.get("NumberOfComponents")
        return values.reshape(-1, int(width)) if width else values

    def section(query: str) -> dict[str, np.ndarray]:
        return {element.attrib["Name"]: read(element) for element in root.iterfind(f".//{query}")}

    topology = section("Cells/*")
    blocks = _split_by_type(topology["types"], topology["connectivity"])
    mesh_cells = section("CellData/*[@Name='cell']").get("cell")
    return Snapshot(section("Points/*")["points"], blocks, section("PointData/*"), mesh_cells)


def _split_by_type(types: np.ndarray, vertices: np.ndarray) -> Blocks:
    kinds = {kind.vtk_code: kind for kind in CELL_KINDS.values()}
    blocks = []
    while len(types):
        kind = kinds[types[0]]
        shape = _run_length(types), len(kind.order)
        blocks.append((kind, vertices[: math.prod(shape)].reshape(shape)))
        types, vertices = types[shape[0] :], vertices[math.prod(shape) :]
    return blocks


def _run_length(values: np.ndarray) -> int:
    """How many values in a row equal the first."""
    return int(np.argmax(values != values[0])) or len(values)
