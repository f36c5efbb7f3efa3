"""Kills, full disks, viewers and second jobs."""

import errno
import fcntl
import json
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from results import samples
from results.samples import assert_marched, box, contents, march, my_rows, xdmf_frames

from parsolve.errors import InputError, ParsolveError
from parsolve.results import disk, lock
from parsolve.results.folder import ResultsFolder
from parsolve.results.frame import Frame, Grid

comm = MPI.COMM_WORLD


@contextmanager
def files_limited_to(n_bytes, rank):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    if comm.rank == rank:
        resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def job(out, n_rows):
    """Another process, which has written this many more rows, and is killed when the block ends."""

    def rows():
        return (out / "report.csv").read_text().count("\n") if (out / "report.csv").exists() else 0

    goal = rows() + n_rows
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI", "PMI", "ORTE"))}
    process = subprocess.Popen([sys.executable, samples.__file__, out, "1000000"], env=environment)
    try:
        while rows() < goal:
            assert process.poll() is None
            time.sleep(0.001)
        yield process
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()


def assert_opens(out):
    if (out / "solution.xdmf").exists():
        for frame in xdmf_frames(out):
            np.testing.assert_array_equal(frame["data"]["u"], 8 * frame["time"] + frame["points"][:, 0])
    if (out / "summary.json").exists():
        assert json.loads((out / "summary.json").read_text())["steps"]


@pytest.mark.mpi
@pytest.mark.parametrize("rank", [0, -1])
@pytest.mark.parametrize("what", ["xdmf", "vtu", "checkpoint"])
def test_a_full_disk_on_one_rank_fails_all_and_keeps_the_old_results(out, what, rank):
    march(out, 4)
    before = contents(out)
    comm.Barrier()
    whole = box(2, 100)
    grid = Grid(my_rows(whole.points), {shape: my_rows(cells) for shape, cells in whole.cells.items()}, {})
    with (
        pytest.raises(ParsolveError, match=r"cannot write .*free some space"),
        ResultsFolder(out, comm) as folder,
        files_limited_to(100_000, rank % comm.size),
    ):
        folder.begin("", "none" if what == "checkpoint" else what)
        folder.write_frame(Frame(None, grid, {}, {}))
        folder.write_checkpoint({}, {"x": grid.points})
    comm.Barrier()
    assert contents(out) == before


@pytest.mark.mpi
@pytest.mark.parametrize("limit", [12_000, 12_600])
def test_resume_after_the_disk_fills(out, limit):
    with pytest.raises(ParsolveError, match="cannot write"), files_limited_to(limit, 0):
        march(out, 40)
    assert len(xdmf_frames(out)) > 6
    assert_opens(out)
    comm.Barrier()
    assert_marched(out, march(out, 40, resume=True), 40)


def test_a_row_is_written_whole_or_not_at_all(tmp_path):
    disk.append(tmp_path / "table", b"1,2\n")
    with pytest.raises(ParsolveError), files_limited_to(6, comm.rank):
        disk.append(tmp_path / "table", b"3,45\n")
    assert (tmp_path / "table").read_bytes() == b"1,2\n"


@pytest.mark.parametrize("flags", [{"resume": True}, {"overwrite": True}], ids=str)
def test_the_folder_can_be_resumed_at_every_moment(out, flags, monkeypatch):
    """A copy taken before each change to the folder is what a kill at that moment would leave."""
    monkeypatch.setattr(os, "fsync", lambda _: None)
    march(out, 7, finish=False)
    numbers = count()

    def copying(change):
        def copy_and_change(*arguments, **options):
            shutil.copytree(out, out.with_name(f"moment{next(numbers)}"))
            return change(*arguments, **options)

        return copy_and_change

    with monkeypatch.context() as patch:
        for owner, name in (Path, "replace"), (Path, "unlink"), (os, "truncate"), (disk, "append"):
            patch.setattr(owner, name, copying(getattr(owner, name)))
        march(out, 9 if "resume" in flags else 3, **flags)
    moments = list(out.parent.glob("moment*"))
    assert len(moments) > 30
    for moment in moments:
        assert (moment / "solution.xdmf").exists()
        assert_opens(moment)
        assert_marched(moment, march(moment, 10, resume=True), 10)


def test_a_job_that_is_killed_again_and_again(out):
    for n_rows in 5, 9, 13:
        with job(out, n_rows) as process, pytest.raises(InputError, match=f"another job .process {process.pid} "):
            ResultsFolder(out, comm, overwrite=True)
        assert_opens(out)
    end = (out / "report.csv").read_text().count("\n") + 4
    assert_marched(out, march(out, end, resume=True), end)


def test_a_viewer_does_not_stop_a_run(out):
    march(out, 5, finish=False)
    viewed = [h5py.File(path) for path in sorted(out.glob("*.h5"))]
    assert_marched(out, march(out, 7, resume=True), 7)
    assert_marched(out, march(out, 2), 2)
    assert [file["point_data/u"][0] for file in viewed] == [1, 2, 3, 4, 5]


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_without_flock_a_live_job_holds_the_folder_and_a_dead_one_does_not(out, no_flock):
    with job(out, 2), pytest.raises(InputError, match="another job"):
        ResultsFolder(out, comm, overwrite=True)
    assert_marched(out, march(out, 2, overwrite=True), 2)


def test_a_job_on_another_node_holds_the_folder_while_it_shows_life(out, no_flock, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.1)
    with ResultsFolder(out, comm):
        record = (out / ".parsolve.lock").read_bytes()
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
        with pytest.raises(InputError, match="another job"):
            ResultsFolder(out, comm)
    out.mkdir()
    (out / ".parsolve.lock").write_bytes(record)
    assert_marched(out, march(out, 2), 2)


def test_a_job_that_was_taken_for_dead_stops_writing(out, no_flock, monkeypatch):
    with ResultsFolder(out, comm) as first:
        first.begin("")
        monkeypatch.setattr(lock, "_is_running", lambda _: False)
        with ResultsFolder(out, comm), pytest.raises(ParsolveError, match="taken over"):
            first.add_step({})
    assert not (out / "report.csv").exists()
