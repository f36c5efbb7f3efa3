"""A parallel finite-element solver: an equation and a mesh in, a solution out."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsolve.errors import InputError, ParsolveError, SolveError, Stopped
from parsolve.version import __version__

if TYPE_CHECKING:
    from mpi4py import MPI

    from parsolve.simulation.run import Result

__all__ = ["InputError", "ParsolveError", "SolveError", "Stopped", "__version__", "run"]


def run(
    case: str | os.PathLike[str] | Mapping[str, Any],
    *,
    comm: "MPI.Intracomm | None" = None,
    output: str | os.PathLike[str] | None = None,
) -> "Result":
    """Solves a case, given as a file or as a dict of its tables, on all ranks of `comm` (by default, all there are).

    Results are written only if `output` names a folder. Failures raise the same `ParsolveError` on every rank.
    """
    started = time.monotonic()
    # Importing these starts MPI and PETSc, which importing parsolve must not.
    from mpi4py import MPI

    from parsolve.case.reading import load_case
    from parsolve.failures import on_root
    from parsolve.parallel.stopping import StopWatch
    from parsolve.simulation.run import simulate

    comm = MPI.COMM_WORLD if comm is None else comm
    loaded = on_root(comm, lambda: load_case(case))
    return simulate(loaded, comm, None if output is None else Path(output), StopWatch(started))
