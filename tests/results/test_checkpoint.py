import zlib

import numpy as np
import pytest
from mpi4py import MPI
from results.samples import my_rows

from parsolve.errors import InputError
from parsolve.results import checkpoint
from parsolve.results.checksum import shared_crc32
from parsolve.results.folder import ResultsFolder

comm = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi

ARRAYS = {
    "root": np.arange(11) * 2**40,
    "level": np.arange(11, dtype=np.uint8),
    "values": np.sqrt(np.arange(66.0)).reshape(2, 3, 11).T,
    "one": np.array([True]),
    "none": np.empty((0, 4)),
    "narrow": np.empty((5, 0)),
}


def save(path, metas, arrays=ARRAYS, on=comm):
    with ResultsFolder(path, on) as folder:
        folder.begin("")
        for meta in metas:
            folder.write_checkpoint(meta, {name: my_rows(rows, on) for name, rows in arrays.items()})


def load(path, on=comm):
    with ResultsFolder(path, on, resume=True) as folder:
        return folder.read_checkpoint()


def test_the_checksum_is_that_of_the_whole():
    whole = np.random.default_rng(0).integers(0, 256, 100_003, np.uint8)
    places = my_rows(np.arange(len(whole)))
    chunks = [(int(part[0]), whole[part].data) for part in np.array_split(places, 3) if len(part)]
    assert shared_crc32(comm, chunks, len(whole)) == zlib.crc32(whole)


@pytest.mark.parametrize("writers", ["one", "all"])
def test_any_ranks_read_even_slabs(out, writers):
    meta = {"time": np.float64(0.1) + 0.2, "limit": np.inf, "name": "é\n", "history": [np.int32(1), None]}
    if writers == "all" or comm.rank == 0:
        save(out, [meta], on=comm if writers == "all" else MPI.COMM_SELF)
    found = load(out)
    assert found.meta == meta
    for name, whole in ARRAYS.items():
        np.testing.assert_array_equal(found.arrays[name], np.array_split(whole, comm.size)[comm.rank], strict=True)
    if comm.rank == 0:
        np.testing.assert_array_equal(load(out, MPI.COMM_SELF).arrays["values"], ARRAYS["values"])


def test_damage_to_any_byte_falls_back(out):
    save(out, [{"step": 1}, {"step": 2}], {"a": np.arange(4.0), "b": np.arange(3, dtype=np.int16)})
    path = out / "checkpoint.parsolve"
    good = path.read_bytes()
    flipped = [good[:k] + bytes([good[k] ^ 1]) + good[k + 1 :] for k in range(len(good))]
    for content in [*flipped, *(good[:k] for k in range(0, len(good), 7)), good]:
        comm.Barrier()
        if comm.rank == 0:
            path.write_bytes(content)
        assert checkpoint.read_newest(comm, out).meta["step"] == (2 if content is good else 1)


def test_both_damaged(out):
    save(out, [{}, {}])
    if comm.rank == 0:
        for path in out.glob("checkpoint*"):
            path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"checkpoint.parsolve is damaged.*previous.parsolve is damaged.*--overwrite"):
        load(out)


def test_a_newer_format_is_refused(out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", 99)
        save(out, [{}])
    with pytest.raises(InputError, match=r"format 99.*newer parsolve"):
        load(out)
