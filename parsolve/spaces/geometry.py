"""What kernels need to know of a block's cells: where their nodes are, and the data given on them."""

from functools import cached_property

import numpy as np

from parsolve.mesh.mesh import Block
from parsolve.mesh.sphere import curved_points
from parsolve.mesh.splitting import index_of
from parsolve.mesh.trees import geometry_nodes
from parsolve.spaces.elements import element
from parsolve.spaces.quadrature import cell_rule


class Geometry:
    """`sphere_degree` is the degree of the cells of a disk or ball. Other meshes bring their own."""

    def __init__(self, block: Block, sphere_degree: int) -> None:
        self.block = block
        self._catalogue = block.cells.roots.catalogue
        self.data_element = element(block.shape, self._catalogue.degree)
        self.element = element(block.shape, sphere_degree) if self._catalogue.sphere_radius else self.data_element
        self._node_data: dict[str, np.ndarray] = {}

    @cached_property
    def points(self) -> np.ndarray:
        """(cell, node of `element`, axis)."""
        if self._catalogue.sphere_radius and self.element.degree > 1:
            return curved_points(self.block, self.element.nodes, self._catalogue.sphere_radius)
        return self._in_element_order(self.block.corners.values)

    def node_data(self, name: str) -> np.ndarray:
        """(cell, node of `data_element`, component)."""
        if name not in self._node_data:
            cells = self.block.cells
            self._node_data[name] = self._in_element_order(
                cells.corners(self.block.shape, cells.roots.node_data[name]).values
            )
        return self._node_data[name]

    @cached_property
    def cell_size(self) -> np.ndarray:
        """(measure / reference measure)^(1 / dimension)."""
        shape = self.block.shape
        rule = cell_rule(shape, shape.dimension * self.element.degree if self.block.mapping == "curved" else 1)
        gradients = self.element.tabulate(rule.points, 1)[1:]
        ratio = sum(
            weight * np.abs(determinant(np.einsum("an,cni->aic", gradients[:, q], self.points)))
            for q, weight in enumerate(rule.weights / shape.measure)
        )
        return ratio ** (1 / shape.dimension)

    def _in_element_order(self, values: np.ndarray) -> np.ndarray:
        if self._catalogue.degree == 1:
            return values
        return np.take(values, index_of(self.data_element.nodes, geometry_nodes(self.block.shape, 2)), axis=1)


def determinant(rows: np.ndarray) -> np.ndarray:
    """Of (row, column, cell); many times faster than LAPACK on such small matrices."""
    if len(rows) == 1:
        return rows[0, 0]
    return sum((-1) ** k * rows[0, k] * determinant(np.delete(rows[1:], k, axis=1)) for k in range(len(rows)))
