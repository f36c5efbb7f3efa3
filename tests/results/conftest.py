import pytest
from mpi4py import MPI


@pytest.fixture
def out(tmp_path):
    """A results folder with an awkward name, the same on all ranks, that does not exist yet."""
    yield MPI.COMM_WORLD.bcast(tmp_path) / "résultats & <essai>: $1"
    MPI.COMM_WORLD.Barrier()
