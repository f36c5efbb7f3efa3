"""How each reference cell splits into children. Every edge is halved, so any two shapes split alike where they meet."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from parsolve.mesh.reference import PRISM, PYRAMID, TETRAHEDRON, TRIANGLE, Shape

# A child's vertex is written as the parent's vertices that it is the centre of.
_TRIANGLES = ["0 01 02", "01 1 12", "02 12 2", "12 02 01"]
# Bey's order, under which a tetrahedron's descendants fall into three classes of similar shapes.
_TETRAHEDRA = ["0 01 02 03", "01 1 12 13", "01 02 03 13", "01 02 12 13"]
_TETRAHEDRA += ["02 12 2 23", "02 12 13 23", "02 03 13 23", "03 13 23 3"]
_PYRAMIDS = ["0 01 02 0123 04", "01 1 0123 13 14", "02 0123 2 23 24", "0123 13 23 3 34"]
_PYRAMIDS += ["04 14 24 34 4", "04 14 24 34 0123"]
_PYRAMID_GAPS = ["01 04 14 0123", "02 04 24 0123", "13 14 34 0123", "23 24 34 0123"]
N_PYRAMID_CHILDREN = len(_PYRAMIDS)
"""A pyramid's first children are pyramids, and the rest tetrahedra."""


@dataclass(frozen=True, eq=False)
class Child:
    shape: Shape
    vertices: np.ndarray
    """In the parent's reference coordinates."""

    def to_parent(self, points: np.ndarray) -> np.ndarray:
        return self.vertices[0] + points @ self._axes

    def from_parent(self, points: np.ndarray) -> np.ndarray:
        return (points - self.vertices[0]) @ np.linalg.inv(self._axes)

    @property
    def _axes(self) -> np.ndarray:
        return self.vertices[axis_vertices(self.shape)] - self.vertices[0]


@cache
def children(shape: Shape) -> tuple[Child, ...]:
    def written(parent: Shape, text: str) -> np.ndarray:
        return np.array([parent.vertices[[int(digit) for digit in word]].mean(axis=0) for word in text.split()])

    if shape.is_tensor:
        return tuple(Child(shape, (corner + shape.vertices) / 2) for corner in shape.vertices)
    if shape is PRISM:
        heights = np.repeat([0, 0.5], 3)
        return tuple(
            Child(PRISM, np.column_stack([np.tile(written(TRIANGLE, text), (2, 1)), base + heights]))
            for base, text in product((0, 0.5), _TRIANGLES)
        )
    if shape is PYRAMID:
        pyramids = (Child(PYRAMID, written(shape, text)) for text in _PYRAMIDS)
        return (*pyramids, *(Child(TETRAHEDRON, written(shape, text)) for text in _PYRAMID_GAPS))
    return tuple(Child(shape, written(shape, text)) for text in (_TRIANGLES if shape is TRIANGLE else _TETRAHEDRA))


@cache
def axis_vertices(shape: Shape) -> list[int]:
    """The vertex at the end of each reference axis."""
    return index_of(np.eye(shape.dimension), shape.vertices).tolist()


def index_of(points: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each of a few reference points stands in another list."""
    return np.abs(points[:, None] - among).sum(axis=2).argmin(axis=1)


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(first, inverse): the first of each set of equal reference points, in order, and each point's set."""
    rounded = np.round(points * 2**30).astype(np.int64)
    _, first, inverse = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse.ravel()]
