"""Small frames and a small run, and readers that share no code with the writers."""

import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from mpi4py import MPI

from parsolve.mesh.reference import HEXAHEDRON, INTERVAL, QUADRILATERAL
from parsolve.results.folder import ResultsFolder
from parsolve.results.frame import Frame, Grid


def my_rows(array, comm=MPI.COMM_WORLD):
    """This rank's share. Among several ranks, the first gets nothing."""
    if comm.size == 1:
        return array
    return np.array_split(array, comm.size - 1)[comm.rank - 1] if comm.rank else array[:0]


def loose_cells(shapes, count=4, comm=MPI.COMM_WORLD):
    """Copies of reference cells side by side, and all their points. The array `cell` numbers them."""
    points, cells, numbers = [], {}, []
    for shape in shapes:
        first = sum(map(len, points))
        cells[shape] = my_rows(first + np.arange(count * shape.n_vertices).reshape(count, -1), comm)
        numbers.append(my_rows(len(points) + np.arange(count), comm))
        points += [shape.vertices + np.eye(shape.dimension)[0] * (len(points) + k) for k in range(count)]
    points = np.concatenate(points)
    return Grid(my_rows(points, comm), cells, {"cell": np.concatenate(numbers)}), points


def box(dimension, n, degree=1):
    """The whole unit box in n cells a side, each cut into `degree` sub-cells a side."""
    shape, m = (INTERVAL, QUADRILATERAL, HEXAHEDRON)[dimension - 1], n * degree
    points = np.indices([m + 1] * dimension).reshape(dimension, -1).T[:, ::-1] / m
    corners = np.indices([m] * dimension).reshape(dimension, -1).T[:, ::-1]
    strides = (m + 1) ** np.arange(dimension)
    cells = (corners @ strides)[:, None] + shape.vertices.astype(int) @ strides
    return Grid(points, {shape: cells}, {"cell": corners // degree @ n ** np.arange(dimension)})


def xdmf_frames(folder):
    """Each frame's time, topology attributes, cells, points and named arrays."""

    def read(element):
        item = element.find("DataItem")
        name, dataset = item.text.split(":")
        with h5py.File(folder / name) as file:
            values = file[dataset][...]
        assert values.shape == tuple(map(int, item.get("Dimensions").split()))
        assert values.itemsize == int(item.get("Precision"))
        return values

    return [
        {
            "time": next((float(time.get("Value")) for time in grid.iter("Time")), None),
            "topology": grid.find("Topology").attrib,
            "cells": read(grid.find("Topology")),
            "points": read(grid.find("Geometry")),
            "data": {attribute.get("Name"): read(attribute) for attribute in grid.iter("Attribute")},
        }
        for grid in ElementTree.parse(folder / "solution.xdmf").iterfind(".//Grid[@GridType='Uniform']")
    ]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def march(path, end, comm=MPI.COMM_WORLD, output="xdmf", finish=True, **flags):
    """A run whose state is k + x after step k, with a frame at every step and a checkpoint at every third."""
    grid, points = loose_cells([QUADRILATERAL], comm=comm)
    with ResultsFolder(path, comm, **flags) as folder:
        checkpoint = folder.read_checkpoint()
        folder.begin(f"end = {end}\n", output)
        done, state = 0, points[:, 0]
        if checkpoint:
            done, state = checkpoint.meta["step"], np.concatenate(comm.allgather(checkpoint.arrays["u"]))
        for k in range(done + 1, end + 1):
            state = state + 1
            folder.write_frame(Frame(k / 8, grid, {"u": my_rows(state, comm)}, {}))
            folder.add_step({"time": k / 8, "cells": 4, "dofs": 16, "report": {"top": state.max()}})
            if k % 3 == 0:
                folder.write_checkpoint({"step": k}, {"u": my_rows(state, comm)})
        summary = folder.write_summary({"status": "finished" if finish else "stopped"})
        if finish:
            folder.mark_finished()
    return summary


def assert_marched(path, summary, end):
    """The results are those of an uninterrupted `march`."""
    steps = range(1, end + 1)
    assert [step["report"]["top"] for step in summary["steps"]] == [k + 4 for k in steps]
    rows = [f"{k},{k / 8},,4,16,{k + 4.0}" for k in steps]
    assert (path / "report.csv").read_text().splitlines() == ["step,time,parameter,cells,dofs,top", *rows]
    frames = xdmf_frames(path)
    assert [frame["time"] for frame in frames] == [k / 8 for k in steps]
    for k, frame in zip(steps, frames, strict=True):
        np.testing.assert_array_equal(frame["data"]["u"], k + frame["points"][:, 0])
    assert len(list(path.glob("*.h5"))) == end
    assert not list(path.glob(".*.part"))


if __name__ == "__main__":
    march(Path(sys.argv[1]), int(sys.argv[2]), resume=True)
