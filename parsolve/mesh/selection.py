"""Finds the cells and the entities of cells that belong to a group, at any refinement.

Entities are selected by a uint32 for each cell of a block, with a bit for each of `Shape.entities`.
"""

from collections.abc import Collection

import numpy as np

from parsolve.mesh.entities import entity_dimension, facet_entities, facets_containing
from parsolve.mesh.mesh import Block
from parsolve.mesh.reference import SHAPES


def in_regions(block: Block, regions: Collection[int]) -> np.ndarray:
    """Whether each cell is in any of these of the catalogue's regions."""
    roots = block.cells.roots
    wanted = np.array([any(region in regions for region in each) for each in roots.catalogue.region_sets])
    return wanted[roots.region[block.cells.root]]


def outer_facets(block: Block) -> np.ndarray:
    outer = block.cells.roots.outer[block.cells.root]
    near = np.flatnonzero(outer)
    on = block.corners.on[near] & outer[near, None]
    touching = on.any(axis=1)
    near, on = near[touching], on[touching]
    selected = np.zeros(len(block), np.uint32)
    for entity, facet in zip(facet_entities(block.shape), block.shape.facets, strict=True):
        selected[near[np.bitwise_and.reduce(on[:, facet], axis=1) != 0]] |= 1 << entity
    return selected


def in_boundaries(block: Block, boundaries: Collection[int]) -> np.ndarray:
    """The entities that make up these of the catalogue's boundary groups."""
    roots, shape = block.cells.roots, block.shape
    marks = roots.marks[np.isin(roots.marks[:, 2], list(boundaries))]
    kinds = roots.shape[marks[:, 0]].astype(np.int64) * 32 + marks[:, 1]
    dimensions = [entity_dimension(shape, entity) for entity in range(len(shape.entities))]
    selected = np.zeros(len(block), np.uint32)
    for kind in np.unique(kinds):
        root_shape, root_entity = SHAPES[kind // 32], kind % 32
        marked = np.zeros(len(roots.ids), bool)
        marked[marks[kinds == kind, 0]] = True
        near = np.flatnonzero(marked[block.cells.root])
        needed = facets_containing(root_shape)[root_entity]
        on = block.corners.on[near] & needed == needed
        for entity in np.flatnonzero(np.equal(dimensions, entity_dimension(root_shape, root_entity))).tolist():
            selected[near[on[:, shape.entities[entity]].all(axis=1)]] |= 1 << entity
    return selected


def with_all_vertices(block: Block, selected: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    """Keeps the selected entities whose vertices are all `accepted`, as (cell, vertex)."""
    bits = [accepted[:, entity].all(axis=1).astype(np.uint32) << k for k, entity in enumerate(block.shape.entities)]
    return selected & np.bitwise_or.reduce(bits)


def cells_by_facet(block: Block, selected: np.ndarray) -> list[np.ndarray]:
    """For each facet of the reference cell, the cells in which it is selected."""
    return [np.flatnonzero(selected & (1 << entity)) for entity in facet_entities(block.shape)]
