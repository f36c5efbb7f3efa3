"""Kelly's error indicator: the jumps of the normal flux across each cell's facets.

indicator^2 = cell_size / (24 degree) x the integral of jump^2 over the cell's interior facets
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from parsolve import timing
from parsolve.mesh.entities import TOLERANCE, beyond_facets, facet_entities, facet_normals
from parsolve.mesh.reference import Shape
from parsolve.mesh.selection import outer_facets
from parsolve.mesh.splitting import children
from parsolve.operators.discretization import Discretization, Piece
from parsolve.operators.sampling import Sampler
from parsolve.parallel.keys import Rendezvous
from parsolve.spaces.elements import element
from parsolve.spaces.quadrature import facet_rule, in_parent


class _Sides(NamedTuple):
    """Facets as one of their cells sees them. Both cells list the points in the same order."""

    cells: np.ndarray
    flux: np.ndarray
    """(point, output, side), outwards."""
    measure: np.ndarray
    """(point, side)."""

    @classmethod
    def joined(cls, parts: list["_Sides"]) -> "_Sides":
        """Triangles are padded to as many points as quadrilaterals have."""
        n_points = max(len(part.measure) for part in parts)

        def padded(array: np.ndarray) -> np.ndarray:
            return (
                array
                if len(array) == n_points
                else np.pad(array, [(0, n_points - len(array))] + [(0, 0)] * (array.ndim - 1))
            )

        arrays = zip(*((part.cells, padded(part.flux), padded(part.measure)) for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in arrays))

    def take(self, chosen: np.ndarray) -> "_Sides":
        return _Sides(*(array[..., chosen] for array in self))

    def squares(self, jumps: np.ndarray, n_cells: int) -> np.ndarray:
        return np.bincount(self.cells, np.einsum("pos,pos,ps->s", jumps, jumps, self.measure), n_cells)


@timing.section("setup", "estimate")
def error_indicators(on: Discretization) -> np.ndarray:
    """For each of the rank's cells, at the present state."""
    mesh, n_cells = on.mesh, len(on.mesh.cells)
    table, numbers = mesh.number_facets()
    parts, facets, slots = [], [], []
    for index, block in enumerate(mesh.blocks):
        outer, names = outer_facets(block), block.names()[:, :, 0].T.copy()
        for f, entity in enumerate(facet_entities(block.shape)):
            cells = np.flatnonzero(outer & (1 << entity) == 0)
            piece = Piece(index, facet_rule(block.shape, f, 2 * on.degree), cells)
            parts.append(_sample(on, piece, block.shape, f, names[list(block.shape.facets[f])][:, cells].T))
            facets.append(numbers[index][cells, f])
            slots.append((index, f, cells))
    sides, facet = _Sides.joined(parts), np.concatenate(facets)

    # The two sides' outward fluxes add up to the jump. Most facets have both on this rank.
    jumps = np.empty_like(sides.flux)
    for row in np.ndindex(jumps.shape[:2]):
        jumps[row] = np.bincount(facet, sides.flux[row], table.size)[facet]
    lone = np.flatnonzero(np.bincount(facet, minlength=table.size)[facet] == 1)
    jumps[..., lone], matched = _meet(on, table.keys[facet[lone]], sides.flux[..., lone])
    squares = sides.squares(jumps, n_cells)

    if not mesh.is_uniform and mesh.dimension > 1:
        # What is left is one side of a hanging facet. Offer it whole and in pieces: the right one finds a match.
        hanging = np.zeros(len(facet), bool)
        hanging[lone[~matched]] = True
        parts, keys = [sides.take(hanging)], [table.keys[facet[hanging]]]
        ends = np.cumsum([len(cells) for _, _, cells in slots])
        for (index, f, cells), chosen in zip(slots, np.split(hanging, ends[:-1]), strict=True):
            for part, key in _pieces_of_facet(on, index, f, cells[chosen]):
                parts.append(part)
                keys.append(key)
        sides = _Sides.joined(parts)
        squares = squares + sides.squares(_meet(on, np.concatenate(keys), sides.flux)[0], n_cells)

    size = np.empty(n_cells)
    for block, geometry in zip(mesh.blocks, on.geometries, strict=True):
        size[block.rows] = geometry.cell_size
    return np.sqrt(size / (24 * on.degree) * squares)


def _meet(on: Discretization, keys: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The jumps, which are 0 for sides that find no match on any rank, and which sides found one."""
    rendezvous = Rendezvous(on.comm, keys)
    matched = rendezvous.reduce(np.add, np.ones(len(keys), np.int8)) == 2
    return np.moveaxis(rendezvous.reduce(np.add, np.moveaxis(flux, -1, 0)), 0, -1) * matched, matched


def _pieces_of_facet(on: Discretization, index: int, f: int, cells: np.ndarray) -> Iterator[tuple[_Sides, np.ndarray]]:
    """The facets that the cells' children would have on facet f, and their keys."""
    block = on.mesh.blocks[index]
    for number, child in enumerate(children(block.shape)):
        touching = np.abs(beyond_facets(block.shape, child.vertices)[:, f]) < TOLERANCE
        for g, vertices in enumerate(child.shape.facets):
            if touching[list(vertices)].all():
                names = block.cells[cells].child(number).names(child.shape)[:, vertices]
                rule = in_parent(facet_rule(child.shape, g, 2 * on.degree), child, facet_normals(block.shape)[f])
                yield _sample(on, Piece(index, rule, cells), child.shape, g, names[:, :, 0]), names.sum(axis=1)


def _sample(on: Discretization, piece: Piece, shape: Shape, f: int, names: np.ndarray) -> _Sides:
    """The points are sorted by their weights on the facet's vertices, taken in the order of `names`."""
    values = Sampler(on, on.model.normal_flux, piece, with_measure=True).values()
    weights = element(shape, 1).values(facet_rule(shape, f, 2 * on.degree).points)[:, shape.facets[f]].round(9)
    orientation = np.zeros(len(names), np.int64)
    for a, b in combinations(range(names.shape[1]), 2):
        orientation = 2 * orientation + (names[:, a] < names[:, b])
    example = np.full(64, -1)
    example[orientation] = np.arange(len(names))
    orders = np.zeros((len(weights), 64), np.int64)
    for code in np.flatnonzero(example >= 0):
        orders[:, code] = np.lexsort(weights[:, np.argsort(names[example[code]])].T)
    rows = np.arange(len(names)) * len(weights) + orders[:, orientation]
    ordered = np.take(values.reshape(-1, values.shape[2]), rows, axis=0).transpose(0, 2, 1)
    return _Sides(on.mesh.blocks[piece.block].rows[piece.cells], ordered[:, :-1], ordered[:, -1])
