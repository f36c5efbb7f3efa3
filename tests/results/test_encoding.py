from base64 import b64encode
from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest

from parsolve.results import shared_file
from parsolve.results.encoding import Encoded
from parsolve.results.shared_file import SharedArray, Slab


@pytest.mark.parametrize("chunk_bytes", [1, 4, 100])
@pytest.mark.parametrize("dtype", ["u1", "i4"])
@pytest.mark.parametrize("n_rows", [0, 1, 8, 9, 10])
def test_the_text_is_the_same_however_three_ranks_share_the_rows(monkeypatch, chunk_bytes, dtype, n_rows):
    monkeypatch.setattr(shared_file, "_CHUNK_BYTES", chunk_bytes)
    values = (123456789 * np.arange(1, n_rows + 1)).astype(dtype)
    for cuts in combinations_with_replacement(range(n_rows + 1), 2):
        ranks = [
            Encoded(b"a header", SharedArray(values.dtype, values.shape, [(start, Slab(values[start:end]))]))
            for start, end in pairwise([0, *cuts, n_rows])
        ]
        text = bytearray(ranks[0].n_characters)
        for pieces in ranks[0].seams([rank.edges() for rank in ranks]), *(rank.chunks() for rank in ranks):
            for offset, piece in pieces:
                text[offset : offset + len(piece)] = piece
        assert text == b64encode(b"a header" + values.tobytes())
