"""The CRC-32 of bytes that are spread over the ranks. It does not depend on how they are spread.

A CRC is a remainder of polynomials over GF(2). So the CRC of the whole is the sum of those of its pieces, each
multiplied by x to the number of bits that follow it.
"""

import zlib
from collections.abc import Iterable

from mpi4py import MPI

_POLYNOMIAL = 0xEDB88320
_ONE = 1 << 31  # the highest bit stands for the lowest power


def shared_crc32(comm: MPI.Intracomm, chunks: Iterable[tuple[int, memoryview]], n_bytes: int) -> int:
    """`chunks` are this rank's bytes, with their offsets: each starts where the one before ended."""
    checksum = end = 0
    for offset, chunk in chunks:
        checksum, end = zlib.crc32(chunk, checksum), offset + len(chunk)
    return comm.allreduce(_followed_by(checksum, n_bytes - end), MPI.BXOR)


def _followed_by(checksum: int, n_bytes: int) -> int:
    power = _ONE >> 8
    while n_bytes:
        if n_bytes & 1:
            checksum = _multiply(checksum, power)
        power, n_bytes = _multiply(power, power), n_bytes >> 1
    return checksum


def _multiply(a: int, b: int) -> int:
    product = 0
    for power in range(32):
        if a & (_ONE >> power):
            product ^= b
        b = (b >> 1) ^ (_POLYNOMIAL if b & 1 else 0)
    return product
