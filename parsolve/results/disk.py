"""File operations that either happen whole or leave the old file, and that say what went wrong."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parsolve.errors import ParsolveError
from parsolve.results.names import draft_of

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's errors into a `ParsolveError` that names `path`."""
    try:
        yield
    except OSError as error:
        advice = (
            "free some space, or write elsewhere" if error.errno in _NO_ROOM else "check the folder, or write elsewhere"
        )
        raise ParsolveError(f"cannot write {path}: {error.strerror or error}; {advice}") from error


@contextmanager
def opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)  # network file systems report a full disk only here


def write_at(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    """A write that the system cuts short is taken up again, until it is whole or fails."""
    rest = memoryview(data)
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        offset, rest = offset + written, rest[written:]


def replace_file(path: Path, pieces: Iterable[bytes]) -> None:
    """Readers see the old file or the whole new one."""
    draft = draft_of(path)
    try:
        with writing(path):
            with draft.open("wb") as file:
                file.writelines(pieces)
            draft.replace(path)
    finally:
        discard(draft)


def append(path: Path, data: bytes) -> None:
    """Adds all of `data` or, if the disk fills, none of it."""
    with writing(path), opened(path, os.O_WRONLY | os.O_CREAT) as descriptor:
        end = os.fstat(descriptor).st_size
        try:
            write_at(descriptor, end, data)
        except OSError:
            os.ftruncate(descriptor, end)
            raise


def remove(path: Path) -> None:
    with writing(path):
        path.unlink(missing_ok=True)


def discard(path: Path) -> None:
    """Removes a file that would do no harm if it stayed."""
    with suppress(OSError):
        path.unlink()


def sync(path: Path) -> None:
    """Waits until what this node wrote to a file or a folder, if it is still there, would outlast a power cut."""
    with writing(path):
        try:
            with opened(path, os.O_RDONLY) as descriptor:
                os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EINVAL, errno.ENOTSUP):
                raise
