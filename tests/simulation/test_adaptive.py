import numpy as np
import pytest
from cases import EXAMPLES, POISSON, WORLD, box, solve
from mpi4py import MPI

from parsolve.simulation.adapting import mark

pytestmark = pytest.mark.mpi


def test_marking_takes_shares_and_treats_ties_alike():
    values = np.array([1.0, 1, 2, 3, 4, 5, 6, 7 - 1e-12, 7, 8])
    own = values[WORLD.rank :: WORLD.size]
    refine, coarsen = mark(WORLD, own, 0.2, 0.3)
    assert (refine == (own > 6.5)).all() and (coarsen == (own < 2.5)).all()
    assert not mark(WORLD, own, 0.2, 0.1)[1].any()


@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
def test_the_mesh_does_not_depend_on_the_ranks(cell):
    sets = *box(cell), "mesh.refine=1", "adapt={ cycles = 4, refine = 0.2, coarsen = 0.2 }"
    shared, alone = (solve(POISSON, *sets, comm=comm)["steps"] for comm in (WORLD, MPI.COMM_SELF))
    assert [step["dofs"] for step in shared] == [step["dofs"] for step in alone]
    assert shared[-1]["estimate"] < shared[0]["estimate"] / 2


@pytest.mark.parametrize("limit", ["adapt.max_dofs=900", "adapt.tolerance=0.02"])
def test_limits_end_the_cycles_with_a_full_solve(limit):
    steps = solve(EXAMPLES / "l-shape.toml", "adapt.cycles=30", limit)["steps"]
    assert 3 < len(steps) < 30 and steps[-1]["residuals"][-1] < 1e-10 * steps[-1]["residuals"][0]
    if "dofs" in limit:
        assert 600 < steps[-1]["dofs"] <= 900
    else:
        assert steps[-1]["estimate"] <= 0.02 < steps[-2]["estimate"]
