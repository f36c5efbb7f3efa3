import numpy as np
import pytest
from cases import POISSON, WORLD, box, discretize, every_solid, twisted_bricks, write_gmsh

from parsolve.operators.estimate import error_indicators
from parsolve.solvers.problem import Problem

pytestmark = pytest.mark.mpi


def indicators_of(initial, *sets):
    on = discretize(
        POISSON, *sets, "fields.u.flux=grad(u)", f"fields.u.initial={initial}", f"boundary.0.value={initial}"
    )
    Problem(on).initial()
    size = np.empty(len(on.mesh.cells))
    for block, geometry in zip(on.mesh.blocks, on.geometries, strict=True):
        size[block.rows] = geometry.cell_size
    return error_indicators(on), size


@pytest.mark.parametrize("mesh", ["triangle", "tetrahedron", "twisted", "solids"])
def test_a_kink_is_measured_across_hanging_and_shared_facets(shared_path, mesh):
    """The flux jumps by 2 (1 + y) on the plane x = 1 alone, where one side is finer than the other."""
    if mesh in ("twisted", "solids"):
        sets = (write_gmsh(shared_path / "mesh.msh", twisted_bricks(3) if mesh == "twisted" else every_solid()),)
    else:
        sets = *box(mesh), "mesh.upper=2"
    indicators, size = indicators_of(
        "abs(x - 1) * (1 + y)", *sets, "mesh.refine=1", "mesh.refine_where=x > 0.4 and x < 0.6"
    )
    height, depth = (1, 1) if mesh == "solids" else (2, 1 if mesh == "triangle" else 2)
    squared_jump = 4 * ((1 + height) ** 3 - 1) / 3 * depth
    assert WORLD.allreduce((indicators**2 * 48 / size).sum()) == pytest.approx(2 * squared_jump, rel=1e-9)
