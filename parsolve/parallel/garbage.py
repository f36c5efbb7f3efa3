"""PETSc objects are destroyed by all ranks together, so petsc4py only sets aside those that Python drops."""

import atexit
from functools import cache

from mpi4py import MPI
from petsc4py import PETSc

_DEEPEST_NESTING = 4  # a solver holds a shell, which holds a solver, which holds a matrix


def collect_garbage(comm: MPI.Intracomm) -> None:
    """Frees what all ranks have dropped. Collective."""
    for _ in range(_DEEPEST_NESTING):
        PETSc.garbage_cleanup(comm)


@cache
def finalize_before_exit() -> None:
    """petsc4py would finalise PETSc after the interpreter has gone, and destroying a Python shell then crashes."""
    atexit.register(PETSc._finalize)
