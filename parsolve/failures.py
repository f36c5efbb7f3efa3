"""Turns a failure on some ranks into the same failure on all, so that none is left waiting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

from parsolve.errors import ParsolveError

T = TypeVar("T")


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """If any rank raises a `ParsolveError` in the block, all raise the lowest such rank's.

    The block must not communicate.
    """
    error = None
    try:
        yield
    except ParsolveError as caught:
        error = caught
    first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
    if first < comm.size:
        raise comm.bcast(error, root=first)


def on_root(comm: MPI.Intracomm, action: Callable[[], T]) -> T:
    """Runs `action` on rank 0 alone, and gives every rank its result or its `ParsolveError`."""
    result, error = None, None
    if comm.rank == 0:
        try:
            result = action()
        except ParsolveError as caught:
            error = caught
    result, error = comm.bcast((result, error))
    if error is not None:
        raise error
    return result  # type: ignore[return-value]
