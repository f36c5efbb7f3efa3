"""Finds the facets, edges and vertices of the cells that each boundary group holds."""

from collections import defaultdict

import numpy as np

from parsolve.mesh.files.cells import Cells, entities_with, first_facet
from parsolve.mesh.files.collapsed import uncollapse
from parsolve.mesh.files.groups import NODES, Members, note_empty
from parsolve.mesh.files.listing import Listing, counted
from parsolve.mesh.files.matching import entity_keys, equal_entities
from parsolve.mesh.roots import Group

_NONE = np.empty((0, 2), np.int64)


def mark_boundaries(
    listing: Listing, cells: list[Cells], outer: np.ndarray, groups: dict[Group, list[Members]]
) -> tuple[tuple[Group, ...], np.ndarray]:
    """The groups that hold something, and `Roots.marks` for them."""
    elements, entities = _match_elements(listing, cells)
    _note_strays(listing, cells, elements, groups)
    kept: dict[Group, np.ndarray] = {}
    for group, parts in groups.items():
        found = [
            _of_node_set(listing, cells, outer, group, part.positions)
            if part.dimension == NODES
            else entities[np.isin(elements, part.positions)]
            for part in parts
        ]
        if any(len(piece) for piece in found):
            kept[group] = np.unique(np.concatenate(found), axis=0)
    note_empty(listing, [group for group in groups if group not in kept])
    tables = [np.column_stack([pairs, np.full(len(pairs), index)]) for index, pairs in enumerate(kept.values())]
    marks = np.concatenate([np.empty((0, 3), np.int64), *tables])
    return tuple(kept), marks[np.lexsort(marks.T[::-1])]


def _match_elements(listing: Listing, cells: list[Cells]) -> tuple[np.ndarray, np.ndarray]:
    """Each element of lower dimension, once for every cell that has it, with that cell's row and entity."""
    by_size = defaultdict(list)
    for block in listing.blocks:
        if block.dimension < cells[0].shape.dimension:
            for shape, nodes, positions in uncollapse(block):
                by_size[shape.n_vertices].append((nodes[:, : shape.n_vertices], positions))
            if block.shape is None:
                by_size[1].append((block.nodes, block.positions))
    elements, entities = [np.empty(0, np.int64)], [_NONE]
    for size, tables in by_size.items():
        listed, positions = map(np.concatenate, zip(*tables, strict=True))
        candidates, vertices = _entities_among(cells, size, _mask(listing, listed))
        i, j = equal_entities(listed, vertices)
        elements.append(positions[i])
        entities.append(candidates[j])
    return np.concatenate(elements), np.concatenate(entities)


def _note_strays(listing: Listing, cells: list[Cells], matched: np.ndarray, groups: dict[Group, list[Members]]) -> None:
    dimension = cells[0].shape.dimension
    stray = np.concatenate([np.full(len(block.nodes), block.dimension < dimension) for block in listing.blocks])
    stray[matched] = False
    ungrouped = stray.copy()
    sets = [(f"group '{group.label}'", part) for group, parts in groups.items() for part in parts]
    losses = [(owner, part.positions[stray[part.positions]]) for owner, part in sets if part.dimension != NODES]
    for _, lost in losses:
        ungrouped[lost] = False
    for owner, lost in [*losses, ("the file", np.flatnonzero(ungrouped))]:
        if len(lost):
            listing.notes.append(
                f"left out {counted(len(lost), 'element')} of {owner} that no cell has as a face, edge or vertex, "
                f"such as {listing.name_element(lost[0])}"
            )


def _of_node_set(
    listing: Listing, cells: list[Cells], outer: np.ndarray, group: Group, nodes: np.ndarray
) -> np.ndarray:
    """The outer facets that the set covers; then, for nodes on none of those, inner facets, edges and vertices."""
    member = _mask(listing, nodes)
    is_vertex = _mask(listing, *(part.vertices for part in cells))
    in_cells = _mask(listing, *(part.nodes[part.nodes >= 0] for part in cells))
    if not in_cells[nodes].all():
        lost = counted(np.count_nonzero(~in_cells[nodes]), "node")
        listing.notes.append(f"left out {lost} of group '{group.label}' that no cell has")
    # A set that lists second-order nodes says exactly which edges it means.
    exact = bool((member & in_cells & ~is_vertex).any())
    filled = np.concatenate([member[part.vertices].all(axis=1) for part in cells])
    facet_0 = np.concatenate([np.full(len(part.nodes), first_facet(part.shape)) for part in cells])

    facet_sizes = {len(facet) for part in cells for facet in part.shape.facets}
    facets = [_entities_among(cells, size, member, exact) for size in facet_sizes]
    found, loose = [_NONE], member.copy()
    for pairs, vertices in facets:
        on_rim = (outer[pairs[:, 0]] >> (pairs[:, 1] - facet_0[pairs[:, 0]])) & 1 == 1
        found.append(pairs[on_rim])
        loose[vertices[on_rim]] = False

    # Facets inside a solid lump of nodes are no surface, and must not take a flux.
    layers = [[_away_from(filled, *table) for table in facets]]
    layers += [[_entities_among(cells, size, member, exact)] for size in (2, 1) if size < min(facet_sizes)]
    for layer in layers:
        needed = [loose[vertices].any(axis=1) for _, vertices in layer]
        for (pairs, vertices), chosen in zip(layer, needed, strict=True):
            found.append(pairs[chosen])
            loose[vertices[chosen]] = False
    return np.concatenate(found)


def _away_from(filled: np.ndarray, pairs: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    keys = entity_keys(vertices)
    clear = ~np.isin(keys, keys[filled[pairs[:, 0]]])
    return pairs[clear], vertices[clear]


def _entities_among(
    cells: list[Cells], size: int, member: np.ndarray, with_edge_nodes: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The entities with `size` vertices that are all members: as (row, entity), and as their vertices."""
    pairs, vertices = [_NONE], [np.empty((0, size), np.int64)]
    inside = {part.shape: member[part.nodes] | (part.nodes < 0) for part in cells}
    for part, index, corners in entities_with(cells, size):
        nodes = enumerate(part.shape.quadratic_entities)
        edges = [node for node, ends in nodes if with_edge_nodes and len(ends) == 2 and set(ends) <= set(corners)]
        rows = np.flatnonzero(inside[part.shape][:, corners + edges].all(axis=1))
        pairs.append(np.column_stack([part.start + rows, np.full(len(rows), index)]))
        vertices.append(part.nodes[rows][:, corners])
    return np.concatenate(pairs), np.concatenate(vertices)


def _mask(listing: Listing, *nodes: np.ndarray) -> np.ndarray:
    mask = np.zeros(len(listing.points), bool)
    for some in nodes:
        mask[some] = True
    return mask
