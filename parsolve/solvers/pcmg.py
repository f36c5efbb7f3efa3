"""The same levels under PETSc's PCMG, for `-pc_type mg` and all of its options."""

from itertools import pairwise

import numpy as np
from petsc4py import PETSc

from parsolve.errors import InputError
from parsolve.operators.jacobian import Jacobian
from parsolve.solvers.hierarchy import Level
from parsolve.solvers.matrices import Matrices, shell
from parsolve.solvers.multigrid import COARSE_SHIFT, configure_coarse
from parsolve.solvers.options import Options
from parsolve.spaces.sparse import SparseRows


class _Interpolation:
    """The context of a PETSc shell from the level below to this one."""

    def __init__(self, level: Level) -> None:
        self._fine, (self._coarse, self._transfer) = level, level.below
        self._fine_local, self._coarse_local = level.space.zeros(), self._coarse.space.zeros()

    def mult(self, _: PETSc.Mat, coarse: PETSc.Vec, fine: PETSc.Vec) -> None:
        self._coarse_local[: self._coarse.space.n_owned] = coarse.array_r
        self._coarse_local[self._coarse.held] = self._fine_local[:] = 0
        self._transfer.prolong(self._coarse_local, self._fine_local)
        fine.array_w[:] = self._fine_local[: self._fine.space.n_owned]

    def multTranspose(self, _: PETSc.Mat, fine: PETSc.Vec, coarse: PETSc.Vec) -> None:
        self._fine_local[: self._fine.space.n_owned] = fine.array_r
        self._transfer.restrict(self._fine_local, self._coarse_local)
        self._coarse_local[self._coarse.held] = 0
        coarse.array_w[:] = self._coarse_local[: self._coarse.space.n_owned]


def _assembled_interpolation(level: Level) -> PETSc.Mat:
    """Unlike the shell it keeps the held unknowns, or Galerkin products would have empty rows."""
    coarse, transfer = level.below
    comm = level.on.comm

    def matrix(rows: SparseRows, columns: np.ndarray, n_columns: int) -> PETSc.Mat:
        result = PETSc.Mat().createAIJ(
            ((rows.n_rows, None), (n_columns, None)), nnz=(most := int(rows.lengths.max(initial=1)), most), comm=comm
        )
        result.setValuesCSR(rows.starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), rows.weights)
        result.assemble()
        return result

    to_local, to_fine = coarse.space.expansion(), transfer.prolongation_rows()
    spread = matrix(to_local, coarse.space.global_indices[to_local.columns], coarse.space.n_owned)
    return matrix(to_fine, transfer.global_places()[to_fine.columns], coarse.space.n_local).matMult(spread)


class LevelsForPetsc:
    """Fills a PC of type `mg`. `top` holds the matrices of the finest level."""

    def __init__(self, pc: PETSc.PC, level: Level, top: Matrices, options: Options, singular: bool) -> None:
        prefix, equations = pc.getOptionsPrefix() or "", top.jacobian.equations
        asked = int(options.get(f"{prefix}pc_mg_levels") or 0)
        self._levels = level.stack(at_least=asked or 2, at_most=asked or None)
        if asked > len(self._levels):
            raise InputError(
                f"-pc_mg_levels: this mesh and degree give {len(self._levels)} levels at most. Refine the mesh."
            )
        galerkin = options.get(f"{prefix}pc_mg_galerkin") not in (None, "none")
        with_entries = top.entries.getType() != PETSc.Mat.Type.PYTHON
        pc.setType("mg")
        pc.setMGLevels(len(self._levels))
        self._matrices = []
        for number, (above, own) in zip(range(len(self._levels) - 1, 0, -1), pairwise(self._levels), strict=True):
            ksp = pc.getMGSmoother(number)
            ksp.getPC().setType("jacobi")
            interpolation = (
                _assembled_interpolation(above) if galerkin else shell(_Interpolation(above), above.space, own.space)
            )
            pc.setMGInterpolation(number, interpolation)
            if galerkin:
                continue
            last = number == 1
            matrices = Matrices(
                Jacobian(own.on, equations, own.held),
                not (with_entries or last),
                with_entries or last,
                COARSE_SHIFT * singular * last,
            )
            self._matrices.append(matrices)
            if last:
                configure_coarse(pc.getMGCoarseSolve(), options, matrices)
            else:
                pc.getMGSmoother(number - 1).setOperators(matrices.operator)

    def update(self) -> None:
        for above, matrices in zip(self._levels, self._matrices, strict=False):
            above.pass_state_down(matrices.jacobian.equations.rates_in_jacobian)
            matrices.update()
