"""The reference cells. Vertices, edges and faces are numbered as in Basix.

Quadrilaterals and hexahedra list their vertices with x fastest, then y, then z: not round the perimeter.
"""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np


@dataclass(frozen=True)
class Shape:
    """A kind of cell. `code` is its place in `SHAPES`, and is stored in files."""

    code: int
    name: str
    dimension: int
    is_tensor: bool = False

    def __reduce__(self) -> str:
        """A shape that comes from another rank is this module's own object, so `is` compares shapes."""
        return self.name.upper()

    @property
    def basix_type(self) -> basix.CellType:
        return basix.CellType[self.name]

    @cached_property
    def vertices(self) -> np.ndarray:
        """Reference coordinates, as (vertex, axis)."""
        return np.array(basix.geometry(self.basix_type))

    @property
    def n_vertices(self) -> int:
        return len(self.vertices)

    @property
    def measure(self) -> float:
        return basix.cell.volume(self.basix_type)

    @cached_property
    def _topology(self) -> list[list[tuple[int, ...]]]:
        return [[tuple(entity) for entity in entities] for entities in basix.topology(self.basix_type)]

    @cached_property
    def entities(self) -> list[tuple[int, ...]]:
        """The vertices of each vertex, edge and face, and last of the cell itself."""
        return [entity for entities in self._topology for entity in entities]

    @property
    def facets(self) -> list[tuple[int, ...]]:
        """The vertices of each entity one dimension below the cell."""
        return self._topology[self.dimension - 1]

    @cached_property
    def quadratic_entities(self) -> list[tuple[int, ...]]:
        """The entities with a second-order node at their centre, in the order of those nodes."""
        edges = self._topology[1]
        squares = [face for face in self._topology[2] if len(face) == 4] if self.dimension > 1 else []
        interior = self._topology[3] if self.n_vertices == 8 else []
        return [*self._topology[0], *edges, *squares, *interior]

    def n_geometry_nodes(self, degree: int) -> int:
        """How many nodes describe a cell of first or second order."""
        return self.n_vertices if degree == 1 else len(self.quadratic_entities)


INTERVAL = Shape(0, "interval", 1, is_tensor=True)
TRIANGLE = Shape(1, "triangle", 2)
QUADRILATERAL = Shape(2, "quadrilateral", 2, is_tensor=True)
TETRAHEDRON = Shape(3, "tetrahedron", 3)
HEXAHEDRON = Shape(4, "hexahedron", 3, is_tensor=True)
PRISM = Shape(5, "prism", 3)
PYRAMID = Shape(6, "pyramid", 3)

SHAPES = (INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID)
SHAPE_NAMED = {shape.name: shape for shape in SHAPES}
