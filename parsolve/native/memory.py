"""Tunes the C library's allocator for large temporary arrays."""

import ctypes
from contextlib import suppress


def keep_freed_memory() -> None:
    """By default glibc returns large arrays to the kernel at once, and each new one is paid for in page faults."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 48 << 20)
