"""HDF5 files that all ranks write, with no need for a parallel h5py.

Rank 0 has h5py lay out contiguous datasets in memory. The library never touches the disk, so it takes no lock
and never meets a full one.
"""

import io
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parsolve.results.shared_file import SharedArray, Skeleton, write_shared


def write_hdf5(comm: MPI.Intracomm, path: Path, datasets: dict[str, SharedArray]) -> None:
    layout = tuple((name, array.dtype, array.shape) for name, array in datasets.items())
    write_shared(comm, path, list(datasets.values()), lambda: _plan(layout))


@lru_cache(maxsize=1)  # the frames of a series are mostly alike
def _plan(layout: tuple[tuple[str, np.dtype, tuple[int, ...]], ...]) -> Skeleton:
    import h5py

    image, offsets = _SparseFile(), []
    with h5py.File(image, "w") as file:
        for name, dtype, shape in layout:
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, shape, dtype, dcpl=properties, track_times=False)
            offsets.append(dataset.id.get_offset() if dataset.size else 0)
    return Skeleton(image.size, image.pieces, offsets)


class _SparseFile(io.RawIOBase):
    """A file in memory that holds only the bytes written to it."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, buffer: Any) -> int:
        piece = bytes(buffer)
        self.pieces.append((self._position, piece))
        self._position += len(piece)
        self.size = max(self.size, self._position)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        start, content = self._position, bytearray(len(buffer))
        for offset, piece in self.pieces:
            low, high = max(offset, start), min(offset + len(piece), start + len(content))
            if low < high:
                content[low - start : high - start] = piece[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = content
        self._position += len(content)
        return len(content)
