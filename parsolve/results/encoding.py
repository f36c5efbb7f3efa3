"""An array as one stream of base64 text, of which every rank writes its own part.

Base64 turns each three bytes into four characters. A rank encodes the triples that lie within its rows, and rank 0
those at the seams between ranks.
"""

from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass

from parsolve.results.shared_file import SharedArray


@dataclass(frozen=True)
class Encoded:
    """The stream holds the header and then the array."""

    header: bytes
    array: SharedArray

    @property
    def n_characters(self) -> int:
        return 4 * -(-self._n_bytes // 3)

    @property
    def _n_bytes(self) -> int:
        return len(self.header) + self.array.n_bytes

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """The text of this rank's whole triples, with its offsets in the stream."""
        end, left_over = 0, b""
        for offset, chunk in self.array.chunks():
            start = len(self.header) + offset
            data = (left_over if start == end else b"") + chunk
            end = start + len(chunk)
            start = end - len(data)
            skipped = -start % 3
            whole = max(len(data) - skipped, 0) // 3 * 3
            yield (start + skipped) // 3 * 4, b64encode(data[skipped : skipped + whole])
            left_over = data[skipped + whole :]

    def edges(self) -> dict[int, int]:
        """The bytes that may share a triple with another slab's, by their places: two at either end of each."""
        found: dict[int, int] = {}
        for first, slab in self.array.slabs:
            if slab.n_rows:
                start = len(self.header) + first * self.array.row_bytes
                head, tail = slab.convert(slab.rows[:2]).tobytes()[:2], slab.convert(slab.rows[-2:]).tobytes()[-2:]
                found.update(enumerate(head, start))
                found.update(enumerate(tail, start + slab.n_rows * self.array.row_bytes - len(tail)))
        return found

    def seams(self, edges: list[dict[int, int]]) -> Iterator[tuple[int, bytes]]:
        """The rest of the text, from the `edges` of all ranks."""
        known = dict(enumerate(self.header)) | {place: byte for some in edges for place, byte in some.items()}
        for triple in sorted({place // 3 for place in known}):
            places = range(3 * triple, min(3 * triple + 3, self._n_bytes))
            if all(place in known for place in places):
                yield 4 * triple, b64encode(bytes(known[place] for place in places))
