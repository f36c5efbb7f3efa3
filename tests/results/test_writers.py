import gc
import weakref
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
import pytest
from mpi4py import MPI
from results.samples import loose_cells, my_rows, xdmf_frames

from parsolve.mesh.reference import HEXAHEDRON, PRISM, PYRAMID, QUADRILATERAL, SHAPES, TETRAHEDRON, TRIANGLE
from parsolve.results import shared_file
from parsolve.results.conventions import index_type
from parsolve.results.folder import ResultsFolder
from parsolve.results.frame import Frame, Grid
from parsolve.results.hdf5 import write_hdf5
from parsolve.results.shared_file import Slab, share

comm = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi

SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
CORNER = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
VTK_CELLS = {  # parametric coordinates, by meshio's name
    "line": CORNER[:2],
    "triangle": CORNER,
    "quad": SQUARE,
    "tetra": [*CORNER, [0, 0, 1]],
    "hexahedron": [*SQUARE, *([x, y, 1] for x, y, _ in SQUARE)],
    "wedge": [*CORNER, *([x, y, 1] for x, y, _ in CORNER)],
    "pyramid": [*SQUARE, [0, 0, 1]],
}
MIXTURES = [[shape] for shape in SHAPES] + [[TRIANGLE, QUADRILATERAL], [TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID]]


def write(out, frames, output="xdmf"):
    with ResultsFolder(out, comm) as folder:
        folder.begin("", output)
        for frame in frames:
            folder.write_frame(frame)


@pytest.mark.parametrize("output", ["xdmf", "vtu"])
@pytest.mark.parametrize("shapes", MIXTURES, ids=lambda shapes: "+".join(shape.name for shape in shapes))
def test_cells_are_in_vtk_order_with_their_data(out, shapes, output, monkeypatch):
    monkeypatch.setattr(shared_file, "_CHUNK_BYTES", 40)
    grid, _ = loose_cells(shapes, count=7)
    write(out, [Frame(None, grid, {"u": grid.points[:, 0]}, {"half": grid.cell_data["cell"] / 2})], output)
    mesh = meshio.read(out / f"solution.{output}")
    assert [len(block) for block in mesh.cells] == [7] * len(shapes)
    np.testing.assert_array_equal(mesh.point_data["u"], mesh.points[:, 0])
    for block, numbers, halves in zip(mesh.cells, mesh.cell_data["cell"], mesh.cell_data["half"], strict=True):
        cells = block.data
        if (block.type, output) == ("wedge", "vtu"):
            cells = cells[:, [0, 2, 1, 3, 5, 4]]  # meshio turns the file's wedges over
        expected = np.array(VTK_CELLS[block.type]) + numbers[:, None, None] * [1, 0, 0]
        np.testing.assert_array_equal(mesh.points[cells], expected)
        np.testing.assert_array_equal(halves, numbers / 2)


@pytest.mark.parametrize("output", ["xdmf", "vtu"])
def test_components_and_awkward_names(out, output):
    grid, points = loose_cells([TRIANGLE])
    given = {
        "débit <a&b> \"c\" 'd'": ([1], [1, 0, 0]),
        "a/b:c": ([1, 2], [1, 2, 0]),
        "..": ([1, 2, 3, 4], [1, 2, 3, 4]),
        "1": ([[1, 2], [3, 4]], [1, 2, 0, 3, 4, 0, 0, 0, 0]),
        "wide": ([[1, 2], [3, 4], [5, 6], [7, 8]], [1, 2, 3, 4, 5, 6, 7, 8]),
    }
    data = {name: np.multiply.outer(grid.points[:, 0], value) for name, (value, _) in given.items()}
    write(out, [Frame(None, grid, data, {"flag": grid.cell_data["cell"] > 1})], output)
    if output == "xdmf":
        found = xdmf_frames(out)[0]["data"]
        assert found[".."].shape == (len(points), 1, 4)  # newer VTK reads (n, 4) as one matrix
    else:
        mesh = meshio.read(out / "solution.vtu")
        found = mesh.point_data | {"flag": mesh.cell_data["flag"][0]}
    assert found["flag"].tolist() == [0, 0, 1, 1]
    for name, (_, expected) in given.items():
        np.testing.assert_array_equal(found[name].reshape(len(points), -1), np.outer(points[:, 0], expected))


def test_a_mesh_is_stored_once_until_it_changes(out):
    first, second = loose_cells([TRIANGLE])[0], loose_cells([QUADRILATERAL])[0]
    grids = [first, first, first, second, second]
    write(out, [Frame(k / 3, grid, {"u": grid.points[:, 1] + k}, {}) for k, grid in enumerate(grids)])
    frames = xdmf_frames(out)
    assert [frame["time"] for frame in frames] == [k / 3 for k in range(5)]
    assert [frame["cells"].shape[1] for frame in frames] == [3, 3, 3, 4, 4]
    assert [frame["data"]["u"].min() for frame in frames] == [0, 1, 2, 3, 4]
    assert frames[0]["cells"].dtype == np.int32
    for path, has_mesh in zip(sorted(out.glob("*.h5")), [True, False, False, True, False], strict=True):
        with h5py.File(path) as file:
            assert ("mesh" in file) == has_mesh


def test_the_writer_does_not_keep_an_old_mesh_alive(out):
    grid, _ = loose_cells([TRIANGLE])
    with ResultsFolder(out, comm) as folder:
        folder.begin("")
        folder.write_frame(Frame(0, grid, {}, {}))
        reference = weakref.ref(grid)
        del grid
        gc.collect()
        assert reference() is None


def test_a_vtu_series(out):
    grid, _ = loose_cells([TRIANGLE])
    write(out, [Frame(np.float64(k), grid, {"u": grid.points[:, 1] + k}, {}) for k in range(3)], "vtu")
    entries = ElementTree.parse(out / "solution.pvd").iter("DataSet")
    found = [(float(e.get("timestep")), meshio.read(out / e.get("file")).point_data["u"].min()) for e in entries]
    assert found == [(0, 0), (1, 1), (2, 2)]


def test_a_shape_with_no_cells_is_left_out(out):
    grid, _ = loose_cells([TRIANGLE])
    grid = Grid(grid.points, {QUADRILATERAL: np.empty((0, 4), int)} | grid.cells, grid.cell_data)
    write(out, [Frame(None, grid, {}, {})])
    assert xdmf_frames(out)[0]["topology"]["TopologyType"] == "Triangle"


def test_empty_ranks_do_not_decide_an_arrays_type(out):
    whole = np.arange(10, dtype=np.int32).reshape(5, 2)
    mine = my_rows(whole)
    path = out.with_name("plain.h5")
    arrays = share(comm, [[Slab(mine if len(mine) else np.empty(0))], [Slab(whole[:0])]])
    write_hdf5(comm, path, dict(zip(["some", "none"], arrays, strict=True)))
    with h5py.File(path) as file:
        assert file["some"].dtype == np.int32 and file["some"][...].tolist() == whole.tolist()
        assert file["none"].shape == (0, 2)


def test_many_datasets_and_offsets_past_4_gigabytes(out):
    path = out.with_name("sparse.h5")
    datasets = {"hole": shared_file.SharedArray(np.dtype(float), (600_000_000,), [])}
    datasets |= {
        f"d{k}": a for k, a in enumerate(share(comm, [[Slab(my_rows(np.arange(k, 999)))] for k in range(200)]))
    }
    write_hdf5(comm, path, datasets)
    with h5py.File(path) as file:
        assert file["d0"].id.get_offset() > 2**32
        assert all(file[f"d{k}"][...].tolist() == list(range(k, 999)) for k in range(200))
    assert index_type(2**31 - 1) == np.int32 and index_type(2**31 + 1) == np.int64


def test_an_array_of_the_wrong_length_is_refused(out):
    grid, _ = loose_cells([TRIANGLE])
    with pytest.raises(ValueError, match="'u' has"):
        write(out, [Frame(None, grid, {"u": np.zeros(len(grid.points) + 1)}, {})])
