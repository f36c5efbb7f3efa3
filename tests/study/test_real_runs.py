"""Studies with the solver itself."""

import shutil
from importlib.resources import files

import pytest

# Only the source's mean, 3, reaches the centre of the cube. A unit source gives 0.05621 there.
CENTRE = 3 * 0.05621


def test_convergence_on_two_ranks(real_study):
    _, fine = real_study("--set", "fields.u.degree=2", "--vary", "mesh.refine=2,3", "--ranks", "2")
    assert (fine["status"], fine["ranks"], fine["dofs"]) == ("converged", "2", str(33 * 33))
    assert (float(fine["u_l2_rate"]), float(fine["u_h1_rate"])) == pytest.approx((3, 2), abs=0.03)


def test_the_solver_comparison(real_study):
    for name, copy in ("solvers.toml", "case.toml"), ("solvers.txt", "solvers.txt"):
        shutil.copy(files("parsolve") / "examples" / name, copy)
    rows = real_study("--vary", "solver.petsc=@solvers.txt")
    assert {row["status"] for row in rows} == {"converged"}
    centres = [float(row["centre"]) for row in rows]
    assert centres == pytest.approx([centres[0]] * 14, rel=1e-6) and centres[0] == pytest.approx(CENTRE, rel=0.01)
    count = {row["solver.petsc"]: int(row["linear_iterations"]) for row in rows}
    assert count["Jacobi"] > count["SOR"] > count["CG"] > count["CG + SSOR"] > count["CG + V cycle"]
