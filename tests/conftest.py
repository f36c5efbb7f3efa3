import pytest
from mpi4py import MPI


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    yield MPI.COMM_WORLD.bcast(tmp_path)
    MPI.COMM_WORLD.Barrier()
